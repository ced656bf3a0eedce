// Package e2e tests the built commands as their users run them: from a shell,
// and between ffmpeg and VLC.
package e2e
