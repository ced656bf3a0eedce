// Package promise holds the tests of what every later version must keep: the
// exported API, the commands with their flags, JSON fields and metrics, and the stored
// formats.
//
// To add to a list in testdata, run go test ./e2e/promise -update. A line
// that has been released is never removed or changed, and neither is anything
// in testdata/v1, v1-postgres or v2.
package promise
