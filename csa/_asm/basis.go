package main

// π moves the eight bits of a byte round a single cycle. So ν(s) = s ^ π(s) takes
// bit 0 through eight independent bytes and then to zero, just as a shift does.
// With those bytes as the basis, ν is a shift by one, and π(s) is s ^ (s+s).

func permuteByte(s byte) (moved byte) {
	for from, to := range bitMoves {
		moved |= s >> from & 1 << to
	}
	return moved
}

// fromBasis returns the byte that has the given coordinates.
func fromBasis(coordinates byte) (s byte) {
	for element := byte(1); coordinates != 0; coordinates >>= 1 {
		s ^= element * (coordinates & 1)
		element ^= permuteByte(element)
	}
	return s
}

func toBasis(s byte) (coordinates byte) {
	for fromBasis(coordinates) != s {
		coordinates++
	}
	return coordinates
}

func sboxInBasis(sbox *[256]byte) *[256]byte {
	var changed [256]byte
	for x := range changed {
		changed[x] = toBasis(sbox[fromBasis(byte(x))])
	}
	return &changed
}
