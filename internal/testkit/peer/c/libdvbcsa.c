/* DVB-CSA, by either of libdvbcsa's interfaces. */
#include <dvbcsa/dvbcsa.h>

static size_t batch_size;
static dvbcsa_key_t *key;
static dvbcsa_bs_key_t *batch_key;
static struct dvbcsa_bs_batch_s list[MAX_SLOTS + 1];

static void set_up(const unsigned char *cw)
{
	batch_size = dvbcsa_bs_batch_size();
	key = dvbcsa_key_alloc();
	batch_key = dvbcsa_bs_key_alloc();
	dvbcsa_key_set(cw, key);
	dvbcsa_bs_key_set(cw, batch_key);
}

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
			list[n].data = slots[first + n] + HEADER;
			list[n].len = slots[first + n][0];
		}
		list[n].data = NULL;
		(scramble ? dvbcsa_bs_encrypt : dvbcsa_bs_decrypt)(batch_key, list, SLOT - HEADER);
	}
}

static void pass(void)
{
	(batch ? batch_pass : single_pass)();
}
