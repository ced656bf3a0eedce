// Package clip holds the stream of casctl's demonstrations, so that they run
// where there is no clone. It is a copy of samples/clip.ts, which embed cannot reach.
package clip

import _ "embed"

// TestCard is 12 s of video and audio, as service 1.
//
//go:embed clip.ts
var TestCard []byte
