/* ringrfi's native ring, format version 1, for C and C++ on 64-bit little-endian Linux.
 * docs/rings.md explains the rules. Compile with _GNU_SOURCE. MIT licence. */
#ifndef RINGRFI_H
#define RINGRFI_H

#include <errno.h>
#include <fcntl.h>
#include <stdint.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <time.h>
#include <unistd.h>

enum { RINGRFI_VERSION = 1, RINGRFI_LOST = 1 };
enum { RINGRFI_UINT8 = 1, RINGRFI_INT8 = 2, RINGRFI_INT4 = 3 };

typedef struct {
    uint64_t id;      /* differs from every other observation's */
    int64_t start_ns; /* Unix time of the first sample */
    double sample_time, first_mhz, channel_mhz;
    uint32_t first_beam, unused;
    char source[64], reserved[16];
} ringrfi_observation;

typedef struct {
    uint64_t stamp; /* the block's number + 1, or 0 while it is being written */
    uint64_t index; /* within its observation */
    int64_t time_ns;
    uint64_t valid_samples, flags, source_ring_id, source_next, reserved[9];
    ringrfi_observation observation;
} ringrfi_record;

typedef struct {
    char magic[8];
    uint32_t version, sample_type, beams, channels, blocks, group;
    uint64_t samples, data_offset, size_bytes, ring_id;
    uint64_t ready, writer_pid, heartbeat_ns, committed, observation_stamp, reserved[3];
    ringrfi_observation observation;
} ringrfi_ring;

#define RINGRFI_LOAD(word) __atomic_load_n(&(word), __ATOMIC_ACQUIRE)
#define RINGRFI_STORE(word, value) __atomic_store_n(&(word), (value), __ATOMIC_RELEASE)
#define RINGRFI_FENCE() __atomic_thread_fence(__ATOMIC_SEQ_CST)

static inline uint64_t ringrfi_capacity(const ringrfi_ring *r) { return (uint64_t)r->blocks * r->group; }

/* The bytes of one beam in one block. */
static inline uint64_t ringrfi_beam_bytes(const ringrfi_ring *r) {
    return r->samples * r->channels / (r->sample_type == RINGRFI_INT4 ? 2 : 1);
}

static inline ringrfi_record *ringrfi_record_of(const ringrfi_ring *r, uint64_t number) {
    return (ringrfi_record *)(r + 1) + number % ringrfi_capacity(r);
}

/* One beam of one block, as [time][channel]. */
static inline uint8_t *ringrfi_beam(const ringrfi_ring *r, uint64_t number, uint32_t beam) {
    uint64_t slot = number / r->group % r->blocks, part = number % r->group;
    return (uint8_t *)r + r->data_offset + ((slot * r->beams + beam) * r->group + part) * ringrfi_beam_bytes(r);
}

/* Sets data_offset and size_bytes from the geometry. Returns 0 if the geometry cannot be. */
static inline int ringrfi_measure(ringrfi_ring *r) {
    double bytes = (double)r->samples * r->channels * r->beams * r->blocks * r->group;
    r->data_offset = (256 + 256 * ringrfi_capacity(r) + 4095) / 4096 * 4096;
    r->size_bytes = r->data_offset + ringrfi_capacity(r) * r->beams * ringrfi_beam_bytes(r);
    return bytes > 0 && bytes < 1e15 && r->sample_type >= RINGRFI_UINT8 && r->sample_type <= RINGRFI_INT4;
}

static inline ringrfi_ring *ringrfi_fail_(int fd, int error) {
    close(fd);
    errno = error;
    return NULL;
}

static inline ringrfi_ring *ringrfi_map_(int fd, int protection) {
    ringrfi_ring head, wanted;
    struct stat file;
    if (pread(fd, &head, sizeof head, 0) != (ssize_t)sizeof head) return ringrfi_fail_(fd, EAGAIN);
    if (memcmp(head.magic, "RINGRFI", 8) || head.version != RINGRFI_VERSION) return ringrfi_fail_(fd, EPROTO);
    if (!head.ready) return ringrfi_fail_(fd, EAGAIN);
    wanted = head;
    if (!ringrfi_measure(&wanted) || memcmp(&wanted, &head, sizeof head) || fstat(fd, &file) ||
        (uint64_t)file.st_size != head.size_bytes)
        return ringrfi_fail_(fd, EPROTO);
    void *memory = mmap(NULL, head.size_bytes, protection, MAP_SHARED, fd, 0);
    if (memory == MAP_FAILED) return ringrfi_fail_(fd, errno);
    close(fd); /* the mapping keeps the object open, and with it a writer's lock */
    return (ringrfi_ring *)memory;
}

static inline void ringrfi_close(const ringrfi_ring *r) { munmap((void *)r, r->size_bytes); }

/* ---- Reading ---- */

/* `name` is "/FRBRing", say. NULL with errno ENOENT or EAGAIN: try again. EPROTO: damaged. */
static inline const ringrfi_ring *ringrfi_attach(const char *name) {
    int fd = shm_open(name, O_RDONLY, 0);
    return fd < 0 ? NULL : ringrfi_map_(fd, PROT_READ);
}

static inline uint64_t ringrfi_committed(const ringrfi_ring *r) { return RINGRFI_LOAD(r->committed); }

/* Whether a committed block is whole. Ask before using its record or samples, and again after. */
static inline int ringrfi_holds(const ringrfi_ring *r, uint64_t number) {
    RINGRFI_FENCE();
    return RINGRFI_LOAD(ringrfi_record_of(r, number)->stamp) == number + 1;
}

/* ---- Writing ---- */

/* Never a bare O_CREAT, which fs.protected_regular refuses on another user's ring. */
static inline int ringrfi_open_or_create_(const char *name, mode_t mode) {
    for (;;) {
        int fd = shm_open(name, O_RDWR, 0);
        if (fd >= 0 || errno != ENOENT) return fd;
        fd = shm_open(name, O_RDWR | O_CREAT | O_EXCL, mode);
        if (fd >= 0 || errno != EEXIST) return fd;
    }
}

/* Creates a ring, or carries on in one of the same geometry. `wanted` is zero but for sample_type,
 * beams, channels, blocks, group and samples. NULL with errno EBUSY: it has a writer. EEXIST: it
 * has another geometry. ENOSPC: too little room. */
static inline ringrfi_ring *ringrfi_create(const char *name, ringrfi_ring wanted, mode_t mode) {
    struct flock lock;
    struct timespec now;
    ringrfi_ring found;
    memset(&lock, 0, sizeof lock);
    lock.l_type = F_WRLCK;
    clock_gettime(CLOCK_REALTIME, &now);
    memcpy(wanted.magic, "RINGRFI", 8);
    wanted.version = RINGRFI_VERSION;
    wanted.ring_id = (uint64_t)now.tv_sec * 1000000000 + now.tv_nsec;
    if (!ringrfi_measure(&wanted)) return ringrfi_fail_(-1, EINVAL);
    int fd = ringrfi_open_or_create_(name, mode);
    if (fd < 0) return NULL;
    if (fcntl(fd, F_OFD_SETLK, &lock)) return ringrfi_fail_(fd, EBUSY);
    ssize_t got = pread(fd, &found, sizeof found, 0);
    /* New, or left half made by a writer that died. */
    int unmade = got == 0 || (got == (ssize_t)sizeof found && !memcmp(found.magic, "RINGRFI", 8) &&
                              found.version == RINGRFI_VERSION && !found.ready);
    if (unmade && ftruncate(fd, 0)) return ringrfi_fail_(fd, errno);
    for (; unmade && wanted.ready < 2; wanted.ready++) { /* unready first, then ready */
        int error = pwrite(fd, &wanted, sizeof wanted, 0) < 0 ? errno : posix_fallocate(fd, 0, wanted.size_bytes);
        if (error) {
            shm_unlink(name);
            return ringrfi_fail_(fd, error);
        }
    }
    ringrfi_ring *r = ringrfi_map_(fd, PROT_READ | PROT_WRITE);
    if (r && memcmp(r, &wanted, (char *)&r->ring_id - (char *)r)) {
        ringrfi_close(r);
        return ringrfi_fail_(-1, EEXIST);
    }
    if (r) RINGRFI_STORE(r->writer_pid, getpid());
    return r;
}

static inline void ringrfi_begin(ringrfi_ring *r, const ringrfi_observation *observation) {
    RINGRFI_STORE(r->observation_stamp, r->observation_stamp | 1);
    RINGRFI_FENCE();
    r->observation = *observation;
    RINGRFI_STORE(r->observation_stamp, r->observation_stamp + 1);
}

/* Withdraws the oldest block, and returns the next one's number. Fill its beams, then commit.
 * `skipped` is how many blocks never arrived since the last commit. */
static inline uint64_t ringrfi_claim(ringrfi_ring *r, uint64_t skipped) {
    uint64_t number = r->committed + skipped;
    RINGRFI_STORE(ringrfi_record_of(r, number)->stamp, 0);
    RINGRFI_FENCE();
    return number;
}

/* `index` counts the observation's blocks, skipped ones too. Only its last may be short. */
static inline void ringrfi_commit(ringrfi_ring *r, uint64_t number, uint64_t index, uint64_t valid_samples) {
    ringrfi_record *record = ringrfi_record_of(r, number);
    struct timespec now;
    record->index = index;
    record->time_ns = r->observation.start_ns + (int64_t)(1e9L * r->observation.sample_time * r->samples * index + 0.5L);
    record->valid_samples = valid_samples;
    record->flags = record->source_ring_id = record->source_next = 0;
    record->observation = r->observation;
    RINGRFI_FENCE();
    RINGRFI_STORE(record->stamp, number + 1);
    RINGRFI_STORE(r->committed, number + 1);
    clock_gettime(CLOCK_REALTIME, &now);
    RINGRFI_STORE(r->heartbeat_ns, (uint64_t)now.tv_sec * 1000000000 + now.tv_nsec);
}

#endif
