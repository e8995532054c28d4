//go:build linux

package quickio

import (
	"errors"
	"net"
	"net/netip"
	"runtime"
	"sync/atomic"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

func openUDP(t *testing.T, host string) (*UDP, *net.UDPConn, netip.AddrPort) {
	t.Helper()
	conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(host)})
	if err != nil {
		t.Skip(err)
	}
	t.Cleanup(func() { conn.Close() })
	u, err := NewUDP(conn)
	check(t, err)
	return u, conn, netip.MustParseAddrPort(conn.LocalAddr().String())
}

func await[T any](t *testing.T, c <-chan T) (v T) {
	t.Helper()
	select {
	case v = <-c:
	case <-time.After(20 * time.Second):
		t.Fatal("nothing arrived")
	}
	return v
}

func TestASendWithNoRoomDropsInsteadOfWaiting(t *testing.T) {
	// Loopback never fills a send buffer, so a local socket whose peer does not read stands in for the network.
	pair, err := unix.Socketpair(unix.AF_UNIX, unix.SOCK_DGRAM|unix.SOCK_NONBLOCK, 0)
	check(t, err)
	defer unix.Close(pair[0])
	defer unix.Close(pair[1])
	u, _, self := openUDP(t, "127.0.0.1")
	u.attempt = func(uintptr) {
		_, err := unix.Write(pair[0], u.data)
		u.errno, _ = errors.AsType[syscall.Errno](err)
	}
	for i := 0; err == nil && i < 100_000; i++ {
		err = u.Send(make([]byte, 1000), self)
	}
	if !errors.Is(err, ErrNoRoom) {
		t.Errorf("got %v", err)
	}
}

func TestABounceIsReportedAndCostsNoOtherDatagram(t *testing.T) {
	for _, host := range []string{"127.0.0.1", "::1"} {
		t.Run(host, func(t *testing.T) {
			u, _, self := openUDP(t, host)
			u.Watch()
			_, gone, closed := openUDP(t, host)
			check(t, gone.Close())
			got, bounces := make(chan string, 64), make(chan Bounce, 64)
			go u.ServeBounces(t.Context(), func(b Bounce) { b.Start = append([]byte(nil), b.Start...); bounces <- b })
			go func() { _ = u.Serve(func(b []byte, _ netip.AddrPort) { got <- string(b) }) }()
			for range 50 {
				check(t, u.Send([]byte("lost"), closed))
				check(t, u.Send([]byte("kept"), self))
				b := await(t, bounces)
				if b.To != closed || string(b.Start) != "lost" || !errors.Is(b.Err, unix.ECONNREFUSED) || await(t, got) != "kept" {
					t.Fatalf("got %+v", b)
				}
			}
		})
	}
}

func TestArrivalTellsOfWaitingAndOfDrops(t *testing.T) {
	u, conn, self := openUDP(t, "127.0.0.1")
	u.Watch()
	check(t, conn.SetReadBuffer(4096))
	time.Sleep(50 * time.Millisecond) // the kernel starts its time stamps in the background
	for range 100 {
		check(t, u.Send(make([]byte, 1000), self))
	}
	time.Sleep(time.Millisecond)
	reading, arrivals := time.Now(), make(chan Arrival, 1000)
	go func() { _ = u.Serve(func([]byte, netip.AddrPort) { arrivals <- u.Arrival() }) }()
	a := await(t, arrivals)
	if !a.At.Before(reading) || a.Dropped != 0 {
		t.Errorf("the first datagram has %+v, and reading began at %v", a, reading)
	}
	for range 100 {
		check(t, u.Send(nil, self))
		if await(t, arrivals).Dropped > 0 {
			return
		}
	}
	t.Error("no drop was reported")
}

func TestAReaderThatIsNeverIdleGivesWayToAnotherSocket(t *testing.T) {
	defer runtime.GOMAXPROCS(runtime.GOMAXPROCS(1))
	busy, _, busyAddr := openUDP(t, "127.0.0.1")
	other, _, otherAddr := openUDP(t, "127.0.0.1")
	const wakeAt, limit = 1000, 100_000
	var handled atomic.Int64
	seenAt := make(chan int64, 1)
	go func() { _ = other.Serve(func([]byte, netip.AddrPort) { seenAt <- handled.Load() }) }()
	for range 2 * batchSize {
		check(t, busy.Send(nil, busyAddr))
	}
	go func() {
		_ = busy.Serve(func([]byte, netip.AddrPort) {
			n := handled.Add(1)
			if n == wakeAt {
				_ = busy.Send(nil, otherAddr)
			}
			if n < limit {
				_ = busy.Send(nil, busyAddr)
			}
		})
	}()
	if waited := await(t, seenAt) - wakeAt; waited > 4*readsPerTurn*batchSize {
		t.Errorf("the other socket waited for %d datagrams", waited)
	}
}

func TestOnlyAnICMPErrorThatWouldRecurIsAFailure(t *testing.T) {
	const icmp, icmp6 = unix.SO_EE_ORIGIN_ICMP, unix.SO_EE_ORIGIN_ICMP6
	for name, c := range map[string]struct {
		origin, kind uint8
		errno        syscall.Errno
		want         bool
	}{
		"port unreachable":    {icmp, 3, unix.ECONNREFUSED, true},
		"host unreachable":    {icmp, 3, unix.EHOSTUNREACH, true},
		"IPv6 no route":       {icmp6, 1, unix.ENETUNREACH, true},
		"too big":             {icmp, 3, unix.EMSGSIZE, false},
		"time exceeded":       {icmp, 11, unix.EHOSTUNREACH, false},
		"IPv6 time exceeded":  {icmp6, 3, unix.EHOSTUNREACH, false},
		"an error of our own": {unix.SO_EE_ORIGIN_LOCAL, 0, unix.ENOBUFS, false},
	} {
		if got := isFailure(&unix.SockExtendedErr{Origin: c.origin, Type: c.kind, Errno: uint32(c.errno)}); got != c.want {
			t.Errorf("%s: got %t", name, got)
		}
	}
}
