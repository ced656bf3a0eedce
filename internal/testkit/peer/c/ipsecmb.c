/* DVB-CISSA, by the multi-buffer AES-CBC of intel-ipsec-mb. */
#include <intel-ipsec-mb.h>

static IMB_MGR *manager;
static _Alignas(16) unsigned char encryption[11][AES_BLOCK], decryption[11][AES_BLOCK];

static void set_up(const unsigned char *cw)
{
	manager = alloc_mb_mgr(0);
	init_mb_mgr_auto(manager, NULL);
	IMB_AES_KEYEXP_128(manager, cw, encryption, decryption);
}

static void pass(void)
{
	for (size_t i = 0; i < count; i++) {
		int whole = slots[i][0] / AES_BLOCK * AES_BLOCK;
		if (whole == 0)
			continue;
		IMB_JOB *job = IMB_GET_NEXT_JOB(manager);
		job->cipher_mode = IMB_CIPHER_CBC;
		job->hash_alg = IMB_AUTH_NULL;
		job->cipher_direction = scramble ? IMB_DIR_ENCRYPT : IMB_DIR_DECRYPT;
		job->chain_order = scramble ? IMB_ORDER_CIPHER_HASH : IMB_ORDER_HASH_CIPHER;
		job->enc_keys = encryption;
		job->dec_keys = decryption;
		job->key_len_in_bytes = 16;
		job->iv = cissa_iv;
		job->iv_len_in_bytes = AES_BLOCK;
		job->src = job->dst = slots[i] + HEADER;
		job->cipher_start_src_offset_in_bytes = 0;
		job->msg_len_to_cipher_in_bytes = whole;
		for (job = IMB_SUBMIT_JOB_NOCHECK(manager); job != NULL;)
			job = IMB_GET_COMPLETED_JOB(manager);
	}
	while (IMB_FLUSH_JOB(manager) != NULL)
		;
}
