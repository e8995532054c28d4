package handover

import (
	"context"
	"encoding/binary"
	"os"
	"runtime/debug"
	"slices"
	"time"

	"github.com/prometheus/procfs"
	"golang.org/x/sys/unix"
)

const (
	pagemapPath = "/proc/self/pagemap"

	smallPage = 4 << 10
	hugePage  = 2 << 20
	// leastInUse is how many small pages a huge page must replace. It bounds the growth of the memory to a seventh.
	leastInUse = hugePage / smallPage * 7 / 8
	// restsPerJoin makes each rest so many times as long as the join before it. A join stops the threads that need its
	// page or a new one, so joins without rests would make a busy sidecar refuse calls.
	restsPerJoin = 4
	longestRest  = 100 * time.Millisecond
	// joinPatience bounds the time that ReadyMemory adds to a handover.
	joinPatience = 30 * time.Second
)

// ReadyMemory shortens the exec, which frees this program's memory one page at a time while messages wait. It joins the
// pages into huge ones. Where Linux cannot, as before 6.1, it frees the garbage instead, which is up to half of them.
// Before each step, and at its end, it lets awaitCalm wait until the calls can afford more.
func ReadyMemory(running context.Context, awaitCalm func(context.Context)) {
	patient, cancel := context.WithTimeout(running, joinPatience)
	defer cancel()
	if !joinPages(patient, awaitCalm) && patient.Err() == nil {
		debug.FreeOSMemory()
	}
	awaitCalm(patient)
}

// joinPages reports whether it has joined any. No content changes.
func joinPages(ctx context.Context, awaitCalm func(context.Context)) (joined bool) {
	self, err := procfs.Self()
	if err != nil || os.Getpagesize() != smallPage { // with larger pages the exec is quick, and joining them is not
		return false
	}
	mappings, err := self.ProcMaps()
	if err != nil {
		return false
	}
	pagemap, err := os.Open(pagemapPath)
	if err != nil {
		return false
	}
	defer pagemap.Close()
	for _, m := range mappings {
		if m.Inode != 0 || !m.Perms.Private || !m.Perms.Write {
			continue
		}
		for at := (m.StartAddr + hugePage - 1) &^ (hugePage - 1); at+hugePage <= m.EndAddr; at += hugePage {
			if pagesInUse(pagemap, at) < leastInUse {
				continue
			}
			turn, cancel := context.WithTimeout(ctx, longestRest) // so that a sidecar that is never calm still gets on
			awaitCalm(turn)
			if cancel(); ctx.Err() != nil {
				return joined
			}
			joined = join(at) || joined
		}
	}
	return joined
}

// pagesInUse counts the small pages in the room of a huge one. It does not ask mincore, which systemd's filter forbids.
func pagesInUse(pagemap *os.File, at uintptr) (count int) {
	const entrySize, present = 8, 63 // see proc_pid_pagemap(5)
	var entries [hugePage / smallPage * entrySize]byte
	n, _ := pagemap.ReadAt(entries[:], int64(at/smallPage*entrySize)) // what cannot be read is not joined
	for entry := range slices.Chunk(entries[:n-n%entrySize], entrySize) {
		count += int(binary.NativeEndian.Uint64(entry) >> present)
	}
	return count
}

func join(at uintptr) bool {
	began := time.Now()
	_, _, errno := unix.Syscall(unix.SYS_MADVISE, at, hugePage, unix.MADV_COLLAPSE)
	time.Sleep(min(restsPerJoin*time.Since(began), longestRest))
	return errno == 0
}
