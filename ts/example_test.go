package ts_test

import (
	"fmt"
	"log"
	"os"
	"time"

	"github.com/keyladder/keyladder/ts"
)

// This lists the services of a recording and tells how long it is.
func Example() {
	file, err := os.Open("../samples/clip.ts")
	if err != nil {
		log.Fatal(err)
	}
	defer file.Close()

	var clock ts.Clock
	var assembler ts.Assembler
	var entries []ts.PATEntry
	reader, buf := ts.NewReader(file), make([]byte, 64<<10)
	for packets, err := reader.ReadPackets(buf); err == nil; packets, err = reader.ReadPackets(buf) {
		for ; len(packets) > 0; packets = packets[ts.PacketSize:] {
			p := ts.Packet(packets[:ts.PacketSize])
			clock.Observe(p)
			if p.PID() == ts.PATPID {
				assembler.Push(p, func(s ts.Section) { entries, _ = ts.ParsePAT(s) })
			}
		}
	}
	fmt.Println(entries, clock.Now().Round(time.Second))
	// Output: [{1 0x1000}] 12s
}
