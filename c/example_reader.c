/* Copies one beam of a ring to standard output, from a block number on.
 *     cc -D_GNU_SOURCE -o reader example_reader.c
 *     ./reader /FRBRing 0 0 10 > beam.raw */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "ringrfi.h"

int main(int count, char **arguments) {
    if (count != 5) return fprintf(stderr, "usage: reader /NAME BEAM FIRST_BLOCK BLOCKS\n"), 2;
    const ringrfi_ring *ring = ringrfi_attach(arguments[1]);
    if (!ring) return perror(arguments[1]), 1;
    uint32_t beam = atoi(arguments[2]);
    if (beam >= ring->beams) return fprintf(stderr, "there is no such beam\n"), 1;
    uint64_t first = atoll(arguments[3]), stop = first + atoll(arguments[4]);
    uint64_t bytes = ringrfi_beam_bytes(ring);
    uint8_t *copy = malloc(bytes);
    if (!copy) return perror("malloc"), 1;

    for (uint64_t number = first; number < stop; number++) {
        while (ringrfi_committed(ring) <= number) usleep(2000);
        int whole = ringrfi_holds(ring, number);
        ringrfi_record record = *ringrfi_record_of(ring, number);
        memcpy(copy, ringrfi_beam(ring, number, beam), bytes);
        if (!whole || !ringrfi_holds(ring, number) || record.valid_samples > ring->samples)
            return fprintf(stderr, "block %" PRIu64 " has been overwritten\n", number), 1;
        fprintf(stderr, "%s %" PRIu64 " %" PRId64 " %s\n", record.observation.source, record.index,
                record.time_ns, record.flags & RINGRFI_LOST ? "lost" : "good");
        fwrite(copy, bytes * record.valid_samples / ring->samples, 1, stdout);
    }
    free(copy);
    ringrfi_close(ring);
    return 0;
}
