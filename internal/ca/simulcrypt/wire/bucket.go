package wire

import "time"

// Bucket allows a steady rate with bursts. It starts full.
type Bucket struct {
	Rate, Burst float64 // units a second, and units
	used        float64
	at          time.Time
}

// Take uses up n units, unless fewer are left.
func (b *Bucket) Take(now time.Time, n int) bool {
	b.used = max(0, b.used-now.Sub(b.at).Seconds()*b.Rate)
	b.at = now
	if b.used+float64(n) > b.Burst {
		return false
	}
	b.used += float64(n)
	return true
}
