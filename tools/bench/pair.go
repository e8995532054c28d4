//go:build linux

package main

import (
	"bytes"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"strconv"
	"strings"
	"sync"

	"epsfb/test/lab"
)

// The speed of a virtual machine drifts by a tenth from one minute to the next, which is more than most of the differences
// that matter. So the two contenders of a ratio run at the same time, each in a lab of its own and at half the rate.

// pair is a ratio of CPU. A limit of zero is no target.
type pair struct {
	above, below entry
	limit        float64
}

var (
	sipPairs   = []pair{{"sip", "stateless", 1}, {"tm", "relay", 0}}
	jobPairs   = []pair{{"whole", "relay-both", 1.15}, {"whole", "tm-dra", 0.45}}
	statePairs = []pair{{"state", "whole", 1.1}, {"client-state", "client", 1.1}}
	clientPair = pair{"client", "whole", 0}
	probePair  = pair{"probe", "whole", 0}
)

// entry names a contender on a command line: a key of builds or of rivals. After "=" may come another build of epsfb.
type entry string

// contender returns nil for an unknown name.
func (e entry) contender() *contender {
	name, binary, isOther := strings.Cut(string(e), "=")
	c := builds[name]
	switch {
	case !isOther && c == nil:
		return rivals[name]
	case !isOther, c == nil:
		return c
	}
	other := *c
	other.name, other.sidecar.binary = binary, binary
	return &other
}

// costs is what one lab of a pair tells the process that started it.
type costs struct{ Cold, Warm cost }

func (o *options) rateInPair() int { return max(o.rate/2, 1) }

// atOnce gives both the longer of their times to warm up, so that the seconds that are counted differ only as much
// as their times to start.
func (o *options) atOnce(p pair) (both [2]costs, err error) {
	warm := max(o.warmSeconds(p.above.contender()), o.warmSeconds(p.below.contender()))
	var errs [2]error
	var labs sync.WaitGroup
	for i, e := range [...]entry{p.above, p.below} {
		labs.Go(func() { both[i], errs[i] = o.inOwnLab(e, warm) })
	}
	labs.Wait()
	return both, errors.Join(errs[:]...)
}

func (o *options) inOwnLab(e entry, warm int) (c costs, err error) {
	cmd, err := lab.Again("-alone", string(e),
		"-rate", strconv.Itoa(o.rateInPair()), "-warm", strconv.Itoa(warm), "-seconds", strconv.Itoa(o.seconds))
	if err != nil {
		return c, err
	}
	var complaint bytes.Buffer
	cmd.Stderr = &complaint
	out, err := cmd.Output()
	if err != nil {
		return c, fmt.Errorf("%w: %s", err, &complaint)
	}
	err = json.Unmarshal(out, &c)
	return c, err
}

// measureAlone is the other end of inOwnLab.
func (o *options) measureAlone() error {
	return withBed(o.alone, func(b *bed) error {
		cold, warm, err := b.measure(o.steady(b.contender))
		if err != nil {
			return err
		}
		return json.NewEncoder(os.Stdout).Encode(costs{cold, warm})
	})
}
