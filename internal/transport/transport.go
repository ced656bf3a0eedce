// Package transport opens the input and output of a command: a file, a pipe,
// or a udp://, rtp:// or srt:// URL, or two URLs that stand in for one another.
package transport

import (
	"context"
	"log/slog"
	"slices"
	"strings"
	"sync/atomic"
	"time"
)

const (
	// DefaultMaxDelay is the commands' [Options.MaxDelay].
	DefaultMaxDelay = time.Millisecond
	// LongestMaxDelay is the most that it may be.
	LongestMaxDelay = time.Second
)

// Options are the settings that a location does not hold.
type Options struct {
	Log      *slog.Logger  // may be nil
	Bitrate  int           // bit/s at which a stream without PCRs is sent to the network
	MaxDelay time.Duration // the longest that a busy live input is left to gather; 0 for never
}

// Counters say what has passed through an input or output.
type Counters struct {
	Bytes       atomic.Uint64 // read, or really sent
	Lost        atomic.Uint64 // datagrams known to be missing, or that could not be sent, by any path
	Connections atomic.Uint64 // SRT connections made
	Mended      atomic.Uint64 // datagrams that FEC has rebuilt
	Malformed   atomic.Uint64 // FEC datagrams that were ignored
	Switches    atomic.Uint64 // to or from the backup input

	Paths []*Path // one for each URL
}

// A Path counts for one URL.
type Path struct {
	Name  string
	Bytes atomic.Uint64
	Lost  atomic.Uint64 // datagrams, even if FEC or the other path made up for them
}

// link is what every kind of input and output is given to work with.
type link struct {
	*Counters
	ctx  context.Context
	log  *slog.Logger
	path *Path
	// redundant is set if there is another path, so that a fault of this one is no reason to end.
	redundant bool
}

func newLink(ctx context.Context, opts Options, counters *Counters, role, name string) link {
	return link{Counters: counters, ctx: ctx, log: opts.logger().With(role, name)}
}

// newPath adds the counters of one of urls, and returns its link.
func newPath(ctx context.Context, opts Options, counters *Counters, u *streamURL, urls []*streamURL) link {
	l := newLink(ctx, opts, counters, string(u.direction), u.String())
	l.path, l.redundant = &Path{Name: u.String()}, len(urls) > 1
	counters.Paths = append(counters.Paths, l.path)
	u.logNotes(l.log)
	return l
}

func (opts Options) logger() *slog.Logger {
	if opts.Log == nil {
		return slog.New(slog.DiscardHandler)
	}
	return opts.Log
}

// parseLocations returns the URLs to use, or else a path. Two different URLs are
// two paths. Of any other list the last counts, as with any setting that is given again.
func parseLocations(locations []string, dir direction, log *slog.Logger) (urls []*streamURL, path string, err error) {
	last := locations[len(locations)-1]
	isPair := len(locations) == 2 && isURL(locations[0]) && isURL(last) && locations[0] != last
	if !isPair {
		if slices.ContainsFunc(locations, func(location string) bool { return location != last }) {
			log.Warn("only the last " + string(dir) + " is used; for two paths, give two URLs and nothing else")
		}
		if locations = []string{last}; !isURL(last) {
			return nil, last, nil
		}
	}
	for _, location := range locations {
		u, err := parseURL(location, dir)
		if err != nil {
			return nil, "", err
		}
		urls = append(urls, u)
	}
	return urls, "", nil
}

func nameOf(urls []*streamURL) string {
	var names []string
	for _, u := range urls {
		names = append(names, u.String())
	}
	return strings.Join(names, " and ")
}
