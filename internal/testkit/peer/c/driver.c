/* Runs a peer's cipher for Keyladder's tests and benchmark. The peer's own file
 * follows this one, and defines set_up and pass.
 *
 *     driver batch|single scramble|descramble SECONDS
 *
 * The input is a control word padded to 16 bytes, and then slots of 188 bytes, each
 * with the length of a payload in its first byte and the payload from its fifth.
 * With SECONDS at 0 it writes the slots after one pass. Otherwise it makes passes
 * for that long and prints the seconds that one took.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

enum { SLOT = 188, HEADER = 4, MAX_SLOTS = 4096, AES_BLOCK = 16 };

static const unsigned char cissa_iv[AES_BLOCK] = "DVBTMCPTAESCISSA";

static unsigned char slots[MAX_SLOTS][SLOT];
static size_t count;
static int batch, scramble;

static void set_up(const unsigned char *cw);
static void pass(void);

static double now(void)
{
	struct timespec t;
	clock_gettime(CLOCK_MONOTONIC, &t);
	return t.tv_sec + t.tv_nsec / 1e9;
}

int main(int argc, char **argv)
{
	unsigned char cw[16];
	if (argc != 4 || fread(cw, sizeof cw, 1, stdin) != 1)
		return 2;
	batch = strcmp(argv[1], "batch") == 0;
	scramble = strcmp(argv[2], "scramble") == 0;
	double seconds = atof(argv[3]);
	count = fread(slots, SLOT, MAX_SLOTS, stdin);
	if (getchar() != EOF)
		return 2;

	set_up(cw);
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
