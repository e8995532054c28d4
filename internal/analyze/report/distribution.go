package report

import (
	"iter"
	"time"

	"epsfb/internal/analyze/calls"
)

// A Distribution counts to the millisecond up to fineLimit, and in steps of coarseStep from there to longest.
const (
	fineLimit  Millis = 10_000
	coarseStep Millis = 100
	longest    Millis = 600_000
)

// Distribution sums up any number of times in bounded memory. Its mean is exact.
type Distribution struct {
	count int
	sum   float64 // seconds
	bins  []uint32
}

func binOf(ms Millis) int {
	if ms <= fineLimit {
		return int(max(ms, 0))
	}
	return int(fineLimit + (min(ms, longest)-fineLimit+coarseStep/2)/coarseStep)
}

func (d *Distribution) add(t time.Duration) {
	bin := binOf(millis(t))
	if bin >= len(d.bins) {
		d.bins = append(d.bins, make([]uint32, bin+1-len(d.bins))...)
	}
	d.bins[bin]++
	d.count++
	d.sum += t.Seconds()
}

func (d *Distribution) addSpan(s calls.Span) {
	if s.Known {
		d.add(s.Duration)
	}
}

// All yields each time that occurred, from the shortest, with how often it did.
func (d *Distribution) All() iter.Seq2[Millis, int] {
	return func(yield func(Millis, int) bool) {
		for bin, count := range d.bins {
			ms := Millis(bin)
			if ms > fineLimit {
				ms = fineLimit + (ms-fineLimit)*coarseStep
			}
			if count > 0 && !yield(ms, int(count)) {
				return
			}
		}
	}
}

// Percentile goes by nearest rank. It is 0 if there are no times.
func (d *Distribution) Percentile(percent int) Millis {
	rank := (percent*d.count + 99) / 100
	for ms, count := range d.All() {
		if rank -= count; rank <= 0 {
			return ms
		}
	}
	return 0
}

func (d *Distribution) spread() *Spread {
	if d.count == 0 {
		return nil
	}
	mean := time.Duration(d.sum / float64(d.count) * float64(time.Second))
	return &Spread{Calls: d.count, Mean: millis(mean), Median: d.Percentile(50), P95: d.Percentile(95)}
}

func (d *Distribution) median() time.Duration {
	return time.Duration(d.Percentile(50)) * time.Millisecond
}
