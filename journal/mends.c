#include "journal/mends.h"

#include <stdlib.h>

void mends_init(struct mends *mends, void (*tell)(void *context, bool is_mended), void *context)
{
    *mends = (struct mends){.tell = tell, .context = context};
    pthread_mutex_init(&mends->lock, NULL);
}

void mends_free(struct mends *mends)
{
    for (unsigned i = 0; i < mends->count; i++)
        free(mends->items[i].copy);
    pthread_mutex_destroy(&mends->lock);
}

struct mend *mends_find(struct mends *mends, uint64_t salt)
{
    for (unsigned i = mends ? mends->count : 0; i > 0; i--)
        if (mends->items[i - 1].salt == salt)
            return &mends->items[i - 1];
    return NULL;
}

const uint8_t *mends_add(struct mends *mends, uint64_t salt, uint8_t *copy)
{
    if (!mends) {
        free(copy);
        return NULL;
    }
    pthread_mutex_lock(&mends->lock);
    struct mend *mend = mends_find(mends, salt);
    if (!mend && mends->count < MENDS_MOST) {
        mend = &mends->items[mends->count];
        mend->salt = salt;
        mend->copy = copy;
        mends->count++;
    } else {
        free(copy);
    }
    pthread_mutex_unlock(&mends->lock);
    if (mend && mend->copy && !atomic_exchange(&mend->is_told, true))
        mends->tell(mends->context, true);
    return mend ? mend->copy : NULL;
}

void mends_note_loss(struct mends *mends, uint64_t salt)
{
    mends_add(mends, salt, NULL);
    struct mend *mend = mends_find(mends, salt);
    if (mend && !atomic_exchange(&mend->is_lost, true))
        mends->tell(mends->context, false);
}

/* Stored inverted, so that the salt of 0 does not match an empty slot. */
void mends_note_whole(struct mends *mends, uint64_t salt)
{
    if (mends)
        atomic_store_explicit(&mends->recent[salt % MENDS_RECENT], ~salt, memory_order_relaxed);
}

bool mends_was_whole(struct mends *mends, uint64_t salt)
{
    return mends &&
           atomic_load_explicit(&mends->recent[salt % MENDS_RECENT], memory_order_relaxed) == ~salt;
}

void mends_forget_whole(struct mends *mends)
{
    for (size_t i = 0; mends && i < MENDS_RECENT; i++)
        atomic_store_explicit(&mends->recent[i], 0, memory_order_relaxed);
}
