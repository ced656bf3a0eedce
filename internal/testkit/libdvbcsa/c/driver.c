/* Runs libdvbcsa for Keyladder's tests and benchmark.
 *
 *     driver batch|single scramble|descramble SECONDS
 *
 * The input is an 8-byte control word and then slots of 188 bytes, each with the
 * length of a payload in its first byte and the payload from its fifth. With
 * SECONDS at 0 it writes the slots after one pass. Otherwise it makes passes for
 * that long and prints the seconds that one took.
 */
#include <dvbcsa/dvbcsa.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { SLOT = 188, HEADER = 4, MAX_SLOTS = 4096 };

static unsigned char slots[MAX_SLOTS][SLOT];
static size_t count, batch_size;
static int scramble;
static dvbcsa_key_t *key;
static dvbcsa_bs_key_t *batch_key;
static struct dvbcsa_bs_batch_s batch[MAX_SLOTS + 1];

static void single_pass(void)
{
	for (size_t i = 0; i < count; i++)
		(scramble ? dvbcsa_encrypt : dvbcsa_decrypt)(key, slots[i] + HEADER, slots[i][0]);
}

static void batch_pass(void)
{
	for (size_t first = 0; first < count; first += batch_size) {
		size_t n = 0;
		for (; n < batch_size && first + n < count; n++) {
			batch[n].data = slots[first + n] + HEADER;
			batch[n].len = slots[first + n][0];
		}
		batch[n].data = NULL;
		(scramble ? dvbcsa_bs_encrypt : dvbcsa_bs_decrypt)(batch_key, batch, SLOT - HEADER);
	}
}

static double now(void)
{
	struct timespec t;
	clock_gettime(CLOCK_MONOTONIC, &t);
	return t.tv_sec + t.tv_nsec / 1e9;
}

int main(int argc, char **argv)
{
	dvbcsa_cw_t cw;
	if (argc != 4 || fread(cw, sizeof cw, 1, stdin) != 1)
		return 2;
	void (*pass)(void) = strcmp(argv[1], "batch") == 0 ? batch_pass : single_pass;
	scramble = strcmp(argv[2], "scramble") == 0;
	double seconds = atof(argv[3]);
	count = fread(slots, SLOT, MAX_SLOTS, stdin);
	if (getchar() != EOF)
		return 2;

	batch_size = dvbcsa_bs_batch_size();
	key = dvbcsa_key_alloc();
	batch_key = dvbcsa_bs_key_alloc();
	dvbcsa_key_set(cw, key);
	dvbcsa_bs_key_set(cw, batch_key);

	pass();
	if (seconds == 0)
		return fwrite(slots, SLOT, count, stdout) != count;

	long passes = 0;
	double start = now(), elapsed;
	do {
		pass();
		passes++;
	} while ((elapsed = now() - start) < seconds);
	printf("%.9g", elapsed / passes);
	return 0;
}
