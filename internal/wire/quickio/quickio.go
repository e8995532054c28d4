// Package quickio reads and writes Go's non-blocking sockets with system calls that the scheduler is not told of.
//
// An ordinary call wakes the runtime's monitor thread in case it blocks. These cannot block, and in a process that
// sleeps between messages that waking is a large part of the cost. The monitor is also what makes a busy goroutine
// give way, so the readers here do that themselves. Off Linux, package net does most of the work.
package quickio

import (
	"errors"
	"net"
	"net/netip"
	"strconv"
	"time"
)

const maxDatagram = 65535

// ErrNoRoom says that a datagram was dropped, because sending it would have meant waiting.
var ErrNoRoom = errors.New("the send buffer is full")

// Arrival is what the kernel tells of a message that was read.
type Arrival struct {
	// At is when it reached the socket. Where the kernel does not tell, it is when it was read.
	At time.Time
	// Dropped counts the datagrams that the socket has had no room for so far.
	Dropped uint32
}

// Bounce is an ICMP error which says that a datagram cannot be delivered.
type Bounce struct {
	To    netip.AddrPort
	Start []byte // as much of the datagram as the error quotes, which may be nothing
	Err   error
}

// zoneIndex returns the interface that an IPv6 zone names, or 0.
func zoneIndex(zone string) uint32 {
	if zone == "" {
		return 0
	}
	if index, err := strconv.ParseUint(zone, 10, 32); err == nil {
		return uint32(index)
	}
	if link, err := net.InterfaceByName(zone); err == nil {
		return uint32(link.Index)
	}
	return 0
}
