package csa

import "github.com/keyladder/keyladder/internal/cipher/kernels"

// kernel is the generated code for one kind of processor. It works on eight
// groups of lanes, laid out as _asm/layout.go says.
type kernel struct {
	shape
	// gather moves the payloads and control words of one group into its columns,
	// gatherKeys does so for the folded keys, and scatter moves the payloads back.
	gather, gatherKeys, scatter func(group []uint64, lanes []lane)
	// encrypt and decrypt do the block cipher on groupsTogether groups, and
	// keystream does the stream cipher on all the groups.
	encrypt, decrypt, keystream step
}

// step is told how many of its groups have lanes.
type step func(groups []uint64, used int)

// always is for a step that does all its groups, used or not.
func always(run func([]uint64)) step { return func(groups []uint64, _ int) { run(groups) } }

type shape struct {
	width          int // bytes in a vector, and lanes in a group
	groupsTogether int
}

func portableKernel() kernel {
	t := newTiles(shapePortable.width, transposePortable)
	return kernel{shapePortable, t.gather, t.gatherKeys, t.scatter, always(encryptPortable), always(decryptPortable), always(keystreamPortable)}
}

// workspace is a kernel with the memory that it works in.
type workspace struct {
	kernel
	name kernels.Name
	// idle fills up the last group. Its empty payload points to real memory, since
	// a masked load from an unmapped page is slow even with no bit set.
	idle lane
	// soleKeys holds the key that fills all the key columns of a group, if one does.
	soleKeys [groups]*Key
	// memory is a closure so that fmt cannot reach the keys in it.
	memory func(from, to int) []uint64
}

func newWorkspace(name kernels.Name) *workspace {
	k := kernelNamed(name)
	perVector := k.width / 8
	words := make([]uint64, workspaceSize*perVector)
	return &workspace{
		kernel: k,
		name:   name,
		idle:   lane{NewKey([KeySize]byte{}), make([]byte, 0, maxPayload)},
		memory: func(from, to int) []uint64 { return words[from*perVector : to*perVector] },
	}
}

// scramble takes up to eight whole groups of lanes.
func (w *workspace) scramble(lanes []lane) {
	used := len(lanes) / w.width
	for first := 0; first < used; first += w.groupsTogether {
		end := min(first+w.groupsTogether, used)
		for g := first; g < end; g++ {
			w.load(g, lanes)
		}
		w.encrypt(w.groups(first, w.groupsTogether), end-first)
	}
	w.keystream(w.memory(0, workspaceSize), used)
	for g := range used {
		w.store(g, lanes)
	}
}

func (w *workspace) descramble(lanes []lane) {
	used := len(lanes) / w.width
	for g := range used {
		w.load(g, lanes)
	}
	w.keystream(w.memory(0, workspaceSize), used)
	for first := 0; first < used; first += w.groupsTogether {
		end := min(first+w.groupsTogether, used)
		w.decrypt(w.groups(first, w.groupsTogether), end-first)
		for g := first; g < end; g++ {
			w.store(g, lanes)
		}
	}
}

func (w *workspace) groups(first, count int) []uint64 {
	return w.memory(first*groupSize, (first+count)*groupSize)
}

func (w *workspace) load(g int, lanes []lane) {
	lanes = lanes[g*w.width:][:w.width]
	countdown := w.memory(g*groupSize+countdownAt, g*groupSize+countdownAt+1)
	sole := lanes[0].key
	for i := range countdown {
		l := (*[8]lane)(lanes[8*i:])
		lengths := l[0].length() | l[1].length()<<8 | l[2].length()<<16 | l[3].length()<<24 |
			l[4].length()<<32 | l[5].length()<<40 | l[6].length()<<48 | l[7].length()<<56
		wholeBlocks := lengths >> 3 & 0x1f1f1f1f1f1f1f1f
		countdown[i] = 0x7f7f7f7f7f7f7f7f + wholeBlocks
		if l[0].key != sole || l[1].key != sole || l[2].key != sole || l[3].key != sole ||
			l[4].key != sole || l[5].key != sole || l[6].key != sole || l[7].key != sole {
			sole = nil
		}
	}
	w.gather(w.groups(g, 1), lanes)
	// This compares the addresses of keys, and not their values.
	if sole == nil || sole != w.soleKeys[g] {
		w.gatherKeys(w.groups(g, 1), lanes)
		w.soleKeys[g] = sole
	}
}

func (w *workspace) store(g int, lanes []lane) {
	w.scatter(w.groups(g, 1), lanes[g*w.width:][:w.width])
}

func (l *lane) length() uint64 { return uint64(len(l.payload)) }

// foldKeys prepares the round keys for the kernels, which add each key to a byte
// as it enters w7 and never take it out. Their state then differs from the true
// one by an offset that depends on the key alone.
//
// The result is what to add to w7 at the start, what to add to it in each round,
// and the offset that is left in w0 to w6 at the end.
func foldKeys(roundKeys [rounds]byte) (folded [64]byte) {
	folded[0] = roundKeys[0]
	offset := [blockSize]byte{7: roundKeys[0]}
	for t := 1; t <= rounds; t++ {
		var next byte
		if t < rounds {
			next = roundKeys[t]
		}
		o := offset
		folded[t] = o[0] ^ next
		offset = [...]byte{o[1], o[2] ^ o[0], o[3] ^ o[0], o[4] ^ o[0], o[5], o[6], o[7], next}
	}
	copy(folded[1+rounds:], offset[:])
	return folded
}
