// Package parallel spreads public-key arithmetic over all processors.
package parallel

import (
	"runtime"
	"sync/atomic"

	"golang.org/x/sync/errgroup"
)

// Map returns what convert makes of each item, in order, or one of its errors.
func Map[In, Out any](items []In, convert func(In) (Out, error)) ([]Out, error) {
	results := make([]Out, len(items))
	var taken atomic.Int64
	var workers errgroup.Group
	for range min(runtime.GOMAXPROCS(0), len(items)) {
		workers.Go(func() (err error) {
			for i := taken.Add(1) - 1; i < int64(len(items)); i = taken.Add(1) - 1 {
				if results[i], err = convert(items[i]); err != nil {
					return err
				}
			}
			return nil
		})
	}
	if err := workers.Wait(); err != nil {
		return nil, err
	}
	return results, nil
}
