// Package capture reads the frames of pcap and pcapng files, gzipped or not, as one stream in the order of time.
package capture

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"os"
	"slices"
	"sync/atomic"
	"time"

	"github.com/gopacket/gopacket/layers"
)

// Stdin is the name that stands for standard input.
const Stdin = "-"

// Time is a capture's clock, in nanoseconds since 1970.
type Time int64

// Sub returns the time from u to t.
func (t Time) Sub(u Time) time.Duration { return time.Duration(t - u) }

// Add returns the time d after t.
func (t Time) Add(d time.Duration) Time { return t + Time(d) }

// UTC returns t as a date.
func (t Time) UTC() time.Time { return time.Unix(0, int64(t)).UTC() }

// Frame is a captured packet.
type Frame struct {
	At   Time
	Link layers.LinkType
	Data []byte
}

// Set is the files of one capture. They may follow each other or overlap, and be named in any order.
type Set struct {
	// Warnings name each file that was not read whole, and each that lost packets as it was taken.
	Warnings []string

	waiting []*source // by the time of their first frame
	reading []*source
	size    int64
	done    atomic.Int64
}

// source is one file. While it is open, head is its next frame.
type source struct {
	name    string
	in      io.ReadCloser // nil while a file waits for its turn
	format  format
	head    Frame
	frames  int
	dropped map[int]uint64 // by interface
	counter *atomic.Int64
}

// Open checks every file before any is read. A file is kept open only during its own stretch of time, so there can be
// thousands.
func Open(names []string, stdin io.Reader) (*Set, error) {
	s := &Set{}
	sized := true
	for _, name := range names {
		src := &source{name: name, counter: &s.done}
		size := int64(-1)
		if name == Stdin {
			src.name, src.in = "standard input", io.NopCloser(stdin)
		} else if info, err := os.Stat(name); err == nil && info.Mode().IsRegular() {
			size, src.counter = info.Size(), new(atomic.Int64)
		}
		more, err := s.begin(src)
		// The newest file of a rotation may have nothing in it yet.
		if errors.Is(err, errEmpty) && len(names) > 1 {
			s.Warnings, err = append(s.Warnings, src.name+" is empty"), nil
		}
		if err != nil {
			s.Close()
			return nil, err
		}
		if !more {
			continue
		}
		if size < 0 {
			sized = false
		} else {
			src.close()
			s.size += size
			src.counter = &s.done
		}
		s.waiting = append(s.waiting, src)
	}
	if !sized {
		s.size = 0
	}
	slices.SortStableFunc(s.waiting, func(a, b *source) int { return cmp.Compare(a.head.At, b.head.At) })
	return s, nil
}

// IsCapture reports whether a file begins as a capture does.
func IsCapture(name string) bool {
	file, err := os.Open(name)
	if err != nil {
		return false
	}
	defer file.Close()
	_, err = openFormat(file, func(int, uint64) {})
	return err == nil
}

// begin opens src and reads its first frame. It reports whether there is one.
func (s *Set) begin(src *source) (bool, error) {
	if src.in == nil {
		file, err := os.Open(src.name)
		if err != nil {
			return false, err
		}
		src.in = file
	}
	src.frames, src.dropped = 0, map[int]uint64{}
	var err error
	src.format, err = openFormat(src, func(iface int, packets uint64) { src.dropped[iface] = packets })
	if errors.Is(err, io.ErrUnexpectedEOF) {
		s.end(src, err)
		return false, nil
	}
	if err != nil {
		src.close()
		return false, fmt.Errorf("%s: %w", src.name, err)
	}
	return s.advance(src), nil
}

// advance reads the next frame of src, or ends it.
func (s *Set) advance(src *source) bool {
	var err error
	if src.head, err = src.format.next(); err != nil {
		s.end(src, err)
		return false
	}
	src.frames++
	return true
}

func (s *Set) end(src *source, err error) {
	src.close()
	switch {
	case errors.Is(err, io.ErrUnexpectedEOF):
		s.Warnings = append(s.Warnings, fmt.Sprintf("%s is cut short; its first %d packets were read", src.name, src.frames))
	case !errors.Is(err, io.EOF):
		s.Warnings = append(s.Warnings, fmt.Sprintf("%s is damaged (%v); its first %d packets were read", src.name, err, src.frames))
	}
	var dropped uint64
	for _, packets := range src.dropped {
		dropped += packets
	}
	if dropped > 0 {
		s.Warnings = append(s.Warnings, fmt.Sprintf("%s lost %d packets while it was taken", src.name, dropped))
	}
}

// Each passes every frame to visit, which must not keep its Data.
func (s *Set) Each(visit func(Frame)) error {
	for len(s.reading)+len(s.waiting) > 0 {
		first := s.earliest()
		if s.nextIsDue(first) {
			if err := s.admitNext(); err != nil {
				return err
			}
			continue
		}
		visit(s.reading[first].head)
		if !s.advance(s.reading[first]) {
			s.reading = slices.Delete(s.reading, first, first+1)
		}
	}
	return nil
}

// earliest returns the position of the open file whose frame is next, or -1.
func (s *Set) earliest() int {
	first := -1
	for i, src := range s.reading {
		if first < 0 || src.head.At < s.reading[first].head.At {
			first = i
		}
	}
	return first
}

func (s *Set) nextIsDue(first int) bool {
	if len(s.waiting) == 0 {
		return false
	}
	return first < 0 || s.waiting[0].head.At < s.reading[first].head.At
}

func (s *Set) admitNext() error {
	src := s.waiting[0]
	s.waiting = s.waiting[1:]
	if src.in == nil {
		if more, err := s.begin(src); !more {
			return err
		}
	}
	s.reading = append(s.reading, src)
	return nil
}

// Progress returns the bytes read so far and the size of all files, which is 0 for a pipe. Any goroutine may call it.
func (s *Set) Progress() (done, size int64) { return s.done.Load(), s.size }

// Close closes the files that are still open.
func (s *Set) Close() {
	for _, src := range slices.Concat(s.reading, s.waiting) {
		src.close()
	}
}

func (src *source) Read(p []byte) (int, error) {
	n, err := src.in.Read(p)
	src.counter.Add(int64(n))
	return n, err
}

func (src *source) close() {
	if src.in != nil {
		src.in.Close()
	}
	src.in, src.format, src.head.Data = nil, nil, nil
}
