package clip

import (
	"bytes"
	"os"
	"testing"
)

func TestIsTheSample(t *testing.T) {
	sample, err := os.ReadFile("../../../../samples/clip.ts")
	if err != nil || !bytes.Equal(sample, TestCard) {
		t.Errorf("the copy differs from the sample (%v); run samples/make-clip.sh", err)
	}
}
