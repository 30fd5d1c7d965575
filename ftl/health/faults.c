#include "ftl/health/faults.h"

#include <errno.h>

#include "base/bytes.h"

/* Failures in a row that make a place bad. A card that fails at random must not get this far. */
#define PROOFS 8U

#define MAX_STRIKES 4U
#define MAX_TRIES 16U

/* A witness is this long for each member of an array, so that every member must answer. */
#define WITNESS_SECTORS 128U

void faults_init(struct faults *faults, struct card *card)
{
    *faults = (struct faults){.card = card};
    pthread_mutex_init(&faults->lock, NULL);
}

void faults_free(struct faults *faults)
{
    for (size_t i = 0; i < FAULT_KINDS; i++)
        extents_clear(&faults->sectors[i]);
    extents_clear(&faults->suspects);
    pthread_mutex_destroy(&faults->lock);
}

/* Needs the lock. */
static bool add(struct faults *faults, enum fault fault, uint32_t sector, uint32_t count)
{
    uint32_t before = faults->sectors[fault].keys;

    extents_add(&faults->sectors[fault], sector, count);
    if (faults->sectors[fault].keys == before)
        return false;
    faults->has_any = true;
    faults->is_unsaved = true;
    faults->version += fault == FAULT_FAILED;
    return true;
}

bool faults_note(struct faults *faults, enum fault fault, uint32_t sector, uint32_t count)
{
    pthread_mutex_lock(&faults->lock);
    bool is_news = add(faults, fault, sector, count);
    pthread_mutex_unlock(&faults->lock);
    return is_news;
}

void faults_forget(struct faults *faults, enum fault fault, uint32_t sector, uint32_t count)
{
    if (!faults->has_any)
        return;
    pthread_mutex_lock(&faults->lock);
    faults->is_unsaved |= extents_overlap(&faults->sectors[fault], sector, count);
    extents_remove(&faults->sectors[fault], sector, count);
    pthread_mutex_unlock(&faults->lock);
}

void faults_count(struct faults *faults, enum fault_count which, uint64_t amount)
{
    pthread_mutex_lock(&faults->lock);
    faults->counts[which] += amount;
    faults->is_unsaved |= amount > 0;
    pthread_mutex_unlock(&faults->lock);
}

bool faults_overlap(struct faults *faults, enum fault fault, uint32_t sector, uint32_t count)
{
    if (!faults->has_any)
        return false;
    pthread_mutex_lock(&faults->lock);
    bool overlaps = extents_overlap(&faults->sectors[fault], sector, count);
    pthread_mutex_unlock(&faults->lock);
    return overlaps;
}

void faults_add(struct faults *faults, enum fault fault, uint32_t sector, uint32_t count,
                struct extents *sectors)
{
    if (!faults->has_any)
        return;
    pthread_mutex_lock(&faults->lock);
    EXTENTS_EACH (run, &faults->sectors[fault], sector, sector + count)
        extents_add(sectors, run.start, run.count);
    pthread_mutex_unlock(&faults->lock);
}

void faults_add_shunned(struct faults *faults, struct extents *sectors)
{
    pthread_mutex_lock(&faults->lock);
    extents_merge(sectors, &faults->sectors[FAULT_FAILED]);
    extents_merge(sectors, &faults->suspects);
    pthread_mutex_unlock(&faults->lock);
}

bool faults_call_for_retry(struct faults *faults, int error, unsigned tries)
{
    if (error != -EIO || tries > MAX_TRIES)
        return false;
    pthread_mutex_lock(&faults->lock);
    bool has_any = faults->suspects.count > 0;
    pthread_mutex_unlock(&faults->lock);
    return has_any;
}

void faults_get_counts(struct faults *faults, uint64_t counts[FAULT_COUNTS])
{
    pthread_mutex_lock(&faults->lock);
    memcpy(counts, faults->counts, sizeof faults->counts);
    pthread_mutex_unlock(&faults->lock);
}

static int read_sectors(struct card *card, void *buffer, uint32_t sector, uint32_t count)
{
    return card->ops->read(card, buffer, sector_bytes(count), sector_offset(sector));
}

/* Either of two places will do, since one of them may be the bad one. */
static bool is_alive(struct card *card)
{
    uint32_t sectors = (uint32_t)min64(card->size_bytes / SECTOR_BYTES, UINT32_MAX);
    uint32_t count = min32(card->members > 1 ? WITNESS_SECTORS * card->members : 1, sectors / 3);
    uint8_t *buffer = memory_resize(NULL, count + 1, SECTOR_BYTES);
    bool answers = read_sectors(card, buffer, sectors / 3, count) == 0 ||
                   read_sectors(card, buffer, sectors / 3 * 2, count) == 0;

    free(buffer);
    return answers;
}

static int read_last_time(struct faults *faults, uint8_t *buffer, uint32_t sector,
                          struct extents *bad)
{
    bool is_near_known = faults_overlap(faults, FAULT_UNREADABLE, sector - (sector > 0), 2);

    for (unsigned left = is_near_known ? 1 : PROOFS; left > 0; left--) {
        if (read_sectors(faults->card, buffer, sector, 1) == 0)
            return 0;
        if (!is_alive(faults->card))
            return -EIO;
    }
    memset(buffer, 0, SECTOR_BYTES);
    extents_add(bad, sector, 1);
    faults_note(faults, FAULT_FAILED, sector, 1);
    faults_count(faults, COUNT_READ_ERRORS, faults_note(faults, FAULT_UNREADABLE, sector, 1));
    return 0;
}

/* A request that fails is halved, and the next one after it may be twice as long again. */
int faults_read(struct faults *faults, uint8_t *buffer, uint32_t sector, uint32_t count,
                struct extents *bad)
{
    uint32_t end = sector + count;
    int error = 0;

    for (uint32_t step = count; sector < end && !error;) {
        step = min32(step, end - sector);
        if (read_sectors(faults->card, buffer, sector, step) == 0) {
            faults_forget(faults, FAULT_UNREADABLE, sector, step);
        } else if (faults->is_judged || !is_alive(faults->card)) {
            return -EIO;
        } else if (step > 1) {
            step /= 2;
            continue;
        } else {
            error = read_last_time(faults, buffer, sector, bad);
        }
        buffer += sector_bytes(step);
        sector += step;
        step = min32(step, UINT32_MAX / 2) * 2;
    }
    return error;
}

static void suspect(struct faults *faults, uint32_t sector, uint32_t count)
{
    pthread_mutex_lock(&faults->lock);
    faults->has_any = true;
    faults->version++;
    extents_add(&faults->suspects, sector, count);
    if (++faults->strikes > MAX_STRIKES) {
        extents_clear(&faults->suspects);
        faults->strikes = 0;
    }
    pthread_mutex_unlock(&faults->lock);
}

/* A suspect that has now been written after all was no bad place. */
static void judge_suspects(struct faults *faults, uint32_t written, uint32_t count)
{
    pthread_mutex_lock(&faults->lock);
    faults->version += faults->suspects.count > 0;
    extents_remove(&faults->suspects, written, count);
    EXTENTS_ALL (run, &faults->suspects)
        faults->counts[COUNT_WRITE_ERRORS] += add(faults, FAULT_FAILED, run.start, run.count);
    extents_clear(&faults->suspects);
    faults->strikes = 0;
    pthread_mutex_unlock(&faults->lock);
}

int faults_write(struct faults *faults, const void *buffer, uint32_t sector, uint32_t count)
{
    struct card *card = faults->card;
    int error = card->ops->write(card, buffer, sector_bytes(count), sector_offset(sector));

    for (unsigned failures = 1; error == -EIO && is_alive(card); failures++) {
        if (failures >= (faults_overlap(faults, FAULT_FAILED, sector, count) ? 2 : PROOFS)) {
            suspect(faults, sector, count);
            break;
        }
        error = card->ops->write(card, buffer, sector_bytes(count), sector_offset(sector));
    }
    if (error || !faults->has_any)
        return error;
    judge_suspects(faults, sector, count);
    for (enum fault fault = FAULT_UNREADABLE; fault < FAULT_KINDS; fault++)
        faults_forget(faults, fault, sector, count);
    return 0;
}

bool faults_are_unsaved(struct faults *faults)
{
    pthread_mutex_lock(&faults->lock);
    bool is_unsaved = faults->is_unsaved;
    pthread_mutex_unlock(&faults->lock);
    return is_unsaved;
}

void faults_encode(struct faults *faults, struct encoder *encoder, bool is_snapshot)
{
    pthread_mutex_lock(&faults->lock);
    bool is_given = is_snapshot || faults->is_unsaved;
    faults->is_unsaved = false;
    encode_number(encoder, is_given);
    for (size_t i = 0; is_given && i < FAULT_COUNTS; i++)
        encode_number(encoder, faults->counts[i]);
    for (size_t i = 0; is_given && i < FAULT_KINDS; i++)
        encode_extents(encoder, &faults->sectors[i]);
    pthread_mutex_unlock(&faults->lock);
}

/* What has failed is added to, since reading this very journal may have found more. */
void faults_decode(struct faults *faults, struct decoder *decoder, uint32_t card_sectors)
{
    if (!decode_number(decoder, 1))
        return;
    for (size_t i = 0; i < FAULT_COUNTS; i++)
        faults->counts[i] = max64(faults->counts[i], decode_number(decoder, UINT64_MAX));
    for (enum fault fault = 0; fault < FAULT_KINDS; fault++) {
        struct extents saved = {0};
        decode_extents(decoder, &saved, card_sectors);
        if (fault != FAULT_FAILED)
            extents_clear(&faults->sectors[fault]);
        EXTENTS_ALL (run, &saved)
            add(faults, fault, run.start, run.count);
        extents_clear(&saved);
    }
}
