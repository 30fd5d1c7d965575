#include "config.h"

#include "host/inquiry.h"

#include <errno.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <string.h>
#include <sys/random.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

#include "base/memory.h"

#define FIRST_TOKEN (INT64_C(1) << 61)
#define MOST_UNITS (1U << 26)
#define QUESTION_SECONDS 2
#define ANSWER_SECONDS 60

/* An account is sent as it lies in memory, so both ends must be one build. */
struct question {
    char version[32];
    uint32_t account_bytes;
    uint32_t with_units;
};

struct inquiries {
    struct {
        ARRAY_OF(int);
    } cards;
    int listener;
    const struct media *media; /* set while the thread runs */
    pthread_t thread;
};

static struct question question_of(bool with_units)
{
    return (struct question){PACKAGE_VERSION, sizeof(struct account), with_units};
}

static int open_socket(off_t token, bool listens)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    int length = snprintf(address.sun_path + 1, sizeof address.sun_path - 1, "fatftl-%llx",
                          (unsigned long long)token);
    socklen_t size = (socklen_t)(offsetof(struct sockaddr_un, sun_path) + 1 + (size_t)length);
    int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);

    if (fd < 0 || (listens ? bind(fd, (struct sockaddr *)&address, size) == 0 && listen(fd, 16) == 0
                           : connect(fd, (struct sockaddr *)&address, size) == 0))
        return fd;
    close(fd);
    return -1;
}

static void limit_waits(int fd, time_t seconds)
{
    struct timeval limit = {.tv_sec = seconds};

    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof limit);
    setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &limit, sizeof limit);
}

/* A question, and room for exactly one descriptor. */
struct envelope {
    struct msghdr header;
    struct iovec part;
    _Alignas(struct cmsghdr) char control[CMSG_SPACE(sizeof(int))];
};

static void envelope_init(struct envelope *envelope, struct question *question)
{
    *envelope = (struct envelope){.part = {question, sizeof *question}};
    envelope->header = (struct msghdr){.msg_iov = &envelope->part,
                                       .msg_iovlen = 1,
                                       .msg_control = envelope->control,
                                       .msg_controllen = CMSG_LEN(sizeof(int))};
}

static bool may_read_a_card(const struct inquiries *inquiries, int proof)
{
    int flags = fcntl(proof, F_GETFL);
    struct stat shown;
    struct stat card;

    if (flags < 0 || flags & O_PATH || (flags & O_ACCMODE) != O_RDONLY || fstat(proof, &shown) < 0)
        return false;
    ARRAY_EACH (fd, &inquiries->cards)
        if (fstat(*fd, &card) == 0 && card.st_dev == shown.st_dev && card.st_ino == shown.st_ino)
            return true;
    return false;
}

static bool hear_question(const struct inquiries *inquiries, int fd, struct question *question)
{
    struct envelope envelope;
    int proof;

    envelope_init(&envelope, question);
    ssize_t length = recvmsg(fd, &envelope.header, MSG_CMSG_CLOEXEC);
    struct cmsghdr *passed = length > 0 ? CMSG_FIRSTHDR(&envelope.header) : NULL;
    if (!passed || passed->cmsg_type != SCM_RIGHTS || passed->cmsg_len != CMSG_LEN(sizeof proof))
        return false;
    memcpy(&proof, CMSG_DATA(passed), sizeof proof);
    struct question ours = question_of(question->with_units);
    bool is_good = length == sizeof ours && memcmp(question, &ours, sizeof ours) == 0 &&
                   may_read_a_card(inquiries, proof);
    close(proof);
    return is_good;
}

static void answer(const struct inquiries *inquiries, int fd)
{
    struct question question = {0};

    limit_waits(fd, QUESTION_SECONDS);
    if (!hear_question(inquiries, fd, &question))
        return;
    struct account *account = account_take(inquiries->media, question.with_units);
    account->status.opaque_reason = NULL;
    (void)send(fd, account, sizeof *account + account->unit_count * sizeof *account->units,
               MSG_NOSIGNAL);
    free(account);
}

static void *keep_answering(void *context)
{
    const struct inquiries *inquiries = context;

    for (;;) {
        int fd = accept4(inquiries->listener, NULL, NULL, SOCK_CLOEXEC);
        if (fd >= 0) {
            answer(inquiries, fd);
            close(fd);
        } else if (errno == EINVAL) {
            return NULL; /* the listener was shut down */
        } else {
            usleep(100000);
        }
    }
}

struct inquiries *inquiries_open(const struct media_names *names)
{
    struct inquiries *inquiries = memory_zeroed(1, sizeof *inquiries);
    struct flock byte = {.l_type = F_WRLCK, .l_len = 1};
    uint64_t random;

    inquiries->listener = -1;
    if (getrandom(&random, sizeof random, GRND_INSECURE) == sizeof random) {
        byte.l_start = FIRST_TOKEN + (off_t)(random >> 3);
        inquiries->listener = open_socket(byte.l_start, true);
    }
    for (size_t i = 0; i < names->card_count && inquiries->listener >= 0; i++) {
        int fd = open(names->cards[i], O_WRONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
        if (fd >= 0 && fcntl(fd, F_OFD_SETLK, &byte) == 0)
            ARRAY_PUSH(&inquiries->cards, fd);
        else if (fd >= 0)
            close(fd);
    }
    if (inquiries->cards.count)
        return inquiries;
    inquiries_close(inquiries);
    return NULL;
}

void inquiries_start(struct inquiries *inquiries, const struct media *media)
{
    if (!inquiries)
        return;
    inquiries->media = media;
    if (pthread_create(&inquiries->thread, NULL, keep_answering, inquiries))
        inquiries->media = NULL;
}

void inquiries_close(struct inquiries *inquiries)
{
    if (!inquiries)
        return;
    /* The locks go first, so that they never vouch for a name that is free. */
    struct flock all = {.l_type = F_UNLCK};
    ARRAY_EACH (fd, &inquiries->cards)
        (void)fcntl(*fd, F_OFD_SETLK, &all);
    if (inquiries->media) {
        shutdown(inquiries->listener, SHUT_RDWR);
        pthread_join(inquiries->thread, NULL);
    }
    ARRAY_EACH (fd, &inquiries->cards)
        close(*fd);
    if (inquiries->listener >= 0)
        close(inquiries->listener);
    ARRAY_FREE(&inquiries->cards);
    free(inquiries);
}

/* 0 if no server has the card. */
static off_t find_token(int card)
{
    struct flock range = {.l_type = F_RDLCK, .l_start = FIRST_TOKEN};

    if (fcntl(card, F_OFD_GETLK, &range) < 0 || range.l_type != F_WRLCK)
        return 0;
    return range.l_start >= FIRST_TOKEN ? range.l_start : 0;
}

static bool send_question(int fd, int card, bool with_units)
{
    struct question question = question_of(with_units);
    struct envelope envelope;

    envelope_init(&envelope, &question);
    struct cmsghdr *passed = CMSG_FIRSTHDR(&envelope.header);
    *passed = (struct cmsghdr){
        .cmsg_len = CMSG_LEN(sizeof card), .cmsg_level = SOL_SOCKET, .cmsg_type = SCM_RIGHTS};
    memcpy(CMSG_DATA(passed), &card, sizeof card);
    return sendmsg(fd, &envelope.header, MSG_NOSIGNAL) == sizeof question;
}

/* The server is trusted no more than the card that it writes. */
static bool make_safe(struct account *account)
{
    struct ftl_status *status = &account->status;

    account->card_name[ACCOUNT_TEXT_BYTES - 1] = account->nvram_name[ACCOUNT_TEXT_BYTES - 1] = '\0';
    account->opaque_reason[ACCOUNT_TEXT_BYTES - 1] = '\0';
    status->filesystem[sizeof status->filesystem - 1] = '\0';
    status->opaque_reason = account->opaque_reason[0] ? account->opaque_reason : NULL;
    status->omissions[FTL_OMISSIONS_BYTES - 1] = '\0';
    account->is_served = true;
    for (size_t i = 0; i < FTL_MAX_CLASSES; i++)
        status->classes[i].directory[FTL_NAME_BYTES - 1] = '\0';
    for (size_t i = 0; i < FTL_MAX_NAMED_FILES; i++)
        status->health.named_files[i][FTL_NAME_BYTES - 1] = '\0';
    for (size_t i = 0; i < account->unit_count; i++)
        if (account->units[i].class_index >= FTL_MAX_CLASSES ||
            (unsigned)account->units[i].kind > FTL_UNIT_FILES)
            return false;
    return status->class_count <= FTL_MAX_CLASSES &&
           (unsigned)status->recovery <= FTL_RECOVERY_SALVAGED;
}

static struct account *hear_answer(int fd, bool with_units)
{
    struct account *account = memory_zeroed(1, sizeof *account);

    if (recv(fd, account, sizeof *account, MSG_WAITALL) == sizeof *account &&
        account->unit_count <= MOST_UNITS && with_units == (account->unit_count > 0)) {
        size_t length = account->unit_count * sizeof *account->units;
        account = memory_resize(account, 1, sizeof *account + length);
        if ((!length || recv(fd, account->units, length, MSG_WAITALL) == (ssize_t)length) &&
            make_safe(account))
            return account;
    }
    free(account);
    return NULL;
}

int inquiry_ask(const char *card, bool with_units, struct account **account,
                const struct report *report)
{
    int proof = open(card, O_RDONLY | O_CLOEXEC | O_NOCTTY | O_NONBLOCK);
    off_t token = proof < 0 ? 0 : find_token(proof);
    int fd = token ? open_socket(token, false) : -1;
    /* Once the lock has gone, anyone may have taken the name. */
    bool is_served = fd >= 0 && find_token(proof) == token;

    *account = NULL;
    if (is_served) {
        limit_waits(fd, ANSWER_SECONDS);
        if (send_question(fd, proof, with_units))
            *account = hear_answer(fd, with_units);
    }
    if (fd >= 0)
        close(fd);
    if (proof >= 0)
        close(proof);
    if (!is_served)
        return -ESRCH;
    return *account ? 0
                    : report_error(report, -EIO,
                                   "%s: its server does not answer; it may be stopping, or of "
                                   "another release than this command",
                                   card);
}
