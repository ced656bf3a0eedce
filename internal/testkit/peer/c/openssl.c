/* DVB-CISSA, by OpenSSL's AES-CBC on one payload at a time.
 *
 * Setting an IV costs OpenSSL more than a payload does. So that only the cipher is
 * timed, the chain runs on from one payload to the next, and the first block of
 * each makes up for that.
 */
#include <openssl/evp.h>

static EVP_CIPHER_CTX *context;
static unsigned char chained[AES_BLOCK]; /* the last block of ciphertext */

static void set_up(const unsigned char *cw)
{
	context = EVP_CIPHER_CTX_new();
	if (!EVP_CipherInit_ex(context, EVP_aes_128_cbc(), NULL, cw, chained, scramble))
		exit(1);
}

static void restart_chain(unsigned char *restrict first, const unsigned char *restrict before)
{
	for (int i = 0; i < AES_BLOCK; i++)
		first[i] ^= before[i] ^ cissa_iv[i];
}

static void pass(void)
{
	for (size_t i = 0; i < count; i++) {
		unsigned char *payload = slots[i] + HEADER, before[AES_BLOCK];
		int whole = slots[i][0] / AES_BLOCK * AES_BLOCK;
		if (whole == 0)
			continue;
		memcpy(before, chained, AES_BLOCK);
		if (scramble) {
			restart_chain(payload, before);
			EVP_Cipher(context, payload, payload, whole);
			memcpy(chained, payload + whole - AES_BLOCK, AES_BLOCK);
		} else {
			memcpy(chained, payload + whole - AES_BLOCK, AES_BLOCK);
			EVP_Cipher(context, payload, payload, whole);
			restart_chain(payload, before);
		}
	}
}
