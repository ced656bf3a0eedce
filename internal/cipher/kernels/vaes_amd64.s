//go:build !purego

#include "textflag.h"

// VAES is bit 9 of ECX in leaf 7 of CPUID.
TEXT ·hasVAES(SB), NOSPLIT, $0-1
	MOVL $7, AX
	XORL CX, CX
	CPUID
	BTL $9, CX
	SETCS ret+0(FP)
	RET
