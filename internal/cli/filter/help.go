package filter

import (
	"fmt"
	"strings"
)

const urlHelp = `udp://HOST:PORT, rtp://HOST:PORT and srt://HOST:PORT are spelt as in ffmpeg or VLC.
udp://@:PORT listens, and udp://SOURCE@GROUP:PORT joins a group for one source.
Options follow as ?NAME=VALUE&NAME=VALUE; put such a URL in quotes.
For udp and rtp: localaddr, interface, sources, block, localport, reuse, buffer_size, offload.
For rtp: fec (SMPTE ST 2022-1), as fec=1 on an input and fec=prompeg=l=5:d=4 on an output.
For srt: mode (caller or listener), passphrase, pbkeylen, streamid, latency, reconnect.
For all: timeout (ends a silent input), pkt_size, ttl, tos, pace.
A file or pipe that is sent to a URL is paced by its PCRs, unless pace=0.
With -o URL -o URL both get the same datagrams. With -i URL -i URL, copies of one RTP
stream are merged (SMPTE ST 2022-7); of any others, the second is a backup.`

const statusHelp = `0  done, or stopped by SIGINT, SIGTERM or a closed pipe
1  failed
2  wrong usage
3  the stream was read, but something asked for could not be %s`

func (f *Filter) helpText() string {
	d := f.description
	indent := func(text string) string { return "  " + strings.ReplaceAll(text, "\n", "\n  ") + "\n" }
	return d.Summary + "\n" +
		"\nUsage:\n" + indent(d.Usage) +
		"\nDescription:\n" + indent(d.Details) +
		"\nFlags:\n" + f.Flags.FlagUsages() +
		"\nURLs:\n" + indent(urlHelp) +
		"\nExamples:\n" + indent(d.Examples) +
		"\nExit status:\n" + indent(fmt.Sprintf(statusHelp, d.Done))
}
