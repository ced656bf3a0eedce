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

// The maker's name, "AuthenticAMD", starts in EBX of leaf 0.
TEXT ·isAMD(SB), NOSPLIT, $0-1
	XORL AX, AX
	CPUID
	CMPL BX, $0x68747541
	SETEQ ret+0(FP)
	RET
