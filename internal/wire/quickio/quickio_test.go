package quickio

import (
	"bytes"
	"errors"
	"io"
	"net"
	"net/netip"
	"os"
	"testing"
	"time"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func TestBurstsOfEverySizeAreEchoedWholeAndInOrder(t *testing.T) {
	for _, host := range []string{"127.0.0.1", "::1"} {
		t.Run(host, func(t *testing.T) {
			conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.ParseIP(host)})
			if err != nil {
				t.Skip(err)
			}
			u, err := NewUDP(conn)
			check(t, err)
			ended := make(chan error)
			go func() { ended <- u.Serve(func(b []byte, from netip.AddrPort) { _ = u.Send(b, from) }) }() // a loss shows below
			client, err := net.Dial("udp", conn.LocalAddr().String())
			check(t, err)
			defer client.Close()
			check(t, client.SetDeadline(time.Now().Add(20*time.Second)))
			got := make([]byte, 65535)
			for round := range 400 {
				datagram := func(i int) []byte { return bytes.Repeat([]byte{byte(round), byte(i)}, i*i) }
				for i := range round % 20 {
					_, err := client.Write(datagram(i))
					check(t, err)
				}
				for i := range round % 20 {
					n, err := client.Read(got)
					if check(t, err); !bytes.Equal(got[:n], datagram(i)) {
						t.Fatalf("round %d, datagram %d came back as %x", round, i, got[:n])
					}
				}
			}
			if u.Send(make([]byte, 70000), netip.MustParseAddrPort(client.LocalAddr().String())) == nil {
				t.Error("a datagram that is too large gave no error")
			}
			check(t, conn.Close())
			if err := <-ended; !errors.Is(err, net.ErrClosed) {
				t.Errorf("Serve ended with %v", err)
			}
		})
	}
}

func TestReaderKeepsDeadlinesAndSeesTheEnd(t *testing.T) {
	l, err := net.Listen("tcp", "127.0.0.1:0")
	check(t, err)
	defer l.Close()
	client, err := net.Dial("tcp", l.Addr().String())
	check(t, err)
	conn, err := l.Accept()
	check(t, err)
	defer conn.Close()
	r := Reader(conn)
	check(t, conn.SetReadDeadline(time.Now().Add(time.Millisecond)))
	if _, err := r.Read(make([]byte, 1)); !errors.Is(err, os.ErrDeadlineExceeded) {
		t.Errorf("got %v", err)
	}
	check(t, conn.SetReadDeadline(time.Now().Add(20*time.Second)))
	_, err = io.WriteString(client, "last words")
	check(t, errors.Join(err, client.Close()))
	if got, err := io.ReadAll(r); err != nil || string(got) != "last words" {
		t.Errorf("got %q, %v", got, err)
	}
}
