package enum

import (
	"context"
	"iter"
	"sync"
)

// inFlight is how many numbers are resolved at once, so that one silent server does not stall the rest.
const inFlight = 16

// ResolveAll yields the result of each number with its index, in order. It ends early if ctx does.
func (r *Resolver) ResolveAll(ctx context.Context, numbers []string) iter.Seq2[int, Result] {
	return func(yield func(int, Result) bool) {
		var workers sync.WaitGroup
		defer workers.Wait()
		ctx, stop := context.WithCancel(ctx)
		defer stop()

		queue, results := make(chan int, len(numbers)), make([]chan Result, len(numbers))
		for i := range numbers {
			results[i] = make(chan Result, 1)
			queue <- i
		}
		close(queue)
		wildcards := new(wildcardCache)
		for range inFlight {
			workers.Go(func() {
				for i := range queue {
					if ctx.Err() != nil {
						return
					}
					results[i] <- r.resolve(ctx, numbers[i], wildcards)
				}
			})
		}
		for i, pending := range results {
			select {
			case result := <-pending:
				if ctx.Err() != nil || !yield(i, result) {
					return
				}
			case <-ctx.Done():
				return
			}
		}
	}
}

// wildcardCache holds the records of wildcards, by the digits above them.
type wildcardCache struct {
	mu      sync.Mutex
	records map[string][]naptr
}

func (c *wildcardCache) get(digits string) ([]naptr, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	records, known := c.records[digits]
	return records, known
}

func (c *wildcardCache) put(digits string, records []naptr) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.records == nil {
		c.records = map[string][]naptr{}
	}
	c.records[digits] = records
}
