// Package kernels says which kernel of each cipher is in use. It lets tests and
// benchmarks choose one, which users have no reason to do.
package kernels

// Name is the name of a kernel.
type Name string

// The kernels of CSA, those of AES, and the plain Go that both have.
const (
	AVX512    Name = "avx512"
	AVX512Zen Name = "avx512zen" // with the block cipher that suits AMD's processors
	AVX2      Name = "avx2"
	NEON      Name = "neon"

	VAES512 Name = "vaes512"
	VAES    Name = "vaes"
	AESNI   Name = "aesni"
	ARMv8   Name = "armv8"

	Portable Name = "portable"
)

// Choice holds the kernels of one cipher, fastest first.
type Choice struct {
	Built     []Name // in this program
	Supported []Name // by this processor too
	// Active is the kernel that batches use. It may be changed, to a supported
	// one, only while no batch runs.
	Active Name
}

// The choice for each cipher.
var (
	CSA = choose(csaAssembly())
	AES = choose(aesAssembly())
)

type candidate struct {
	name Name
	runs bool
}

func choose(assembly []candidate) (c Choice) {
	for _, kernel := range append(assembly, candidate{Portable, true}) {
		c.Built = append(c.Built, kernel.name)
		if kernel.runs {
			c.Supported = append(c.Supported, kernel.name)
		}
	}
	c.Active = c.Supported[0]
	return c
}
