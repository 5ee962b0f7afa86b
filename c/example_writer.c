/* Copies blocks of uint8 [beam][time][channel] from standard input into an 8-block ring.
 *     cc -D_GNU_SOURCE -o writer example_writer.c
 *     ./writer /TELRing 40 800 4096 < beams.raw */
#include <stdio.h>
#include <stdlib.h>

#include "ringrfi.h"

int main(int count, char **arguments) {
    if (count != 5) return fprintf(stderr, "usage: writer /NAME BEAMS SAMPLES CHANNELS\n"), 2;
    ringrfi_ring wanted = {.sample_type = RINGRFI_UINT8, .blocks = 8, .group = 1};
    wanted.beams = atoi(arguments[2]);
    wanted.samples = atoi(arguments[3]);
    wanted.channels = atoi(arguments[4]);
    ringrfi_ring *ring = ringrfi_create(arguments[1], wanted, 0644);
    if (!ring) return perror(arguments[1]), 1;

    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    ringrfi_observation observation = {.sample_time = 1.31072e-3, .first_mhz = 500, .source = "example"};
    observation.id = observation.start_ns = now.tv_sec * 1000000000LL + now.tv_nsec;
    observation.channel_mhz = -200.0 / ring->channels;
    ringrfi_begin(ring, &observation);

    /* Wait for a block's first byte before claiming: a claim withdraws the oldest block. */
    for (uint64_t index = 0; ungetc(getchar(), stdin) != EOF; index++) {
        uint64_t number = ringrfi_claim(ring, 0);
        for (uint32_t beam = 0; beam < ring->beams; beam++)
            if (fread(ringrfi_beam(ring, number, beam), ringrfi_beam_bytes(ring), 1, stdin) != 1)
                return fprintf(stderr, "the input ends inside a block\n"), 1;
        ringrfi_commit(ring, number, index, ring->samples);
    }
    ringrfi_close(ring);
    return 0;
}
