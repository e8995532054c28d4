package sipfwd

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/netip"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/emiago/sipgo/sip"
)

const patience = 20 * time.Second

// peer is a SIP neighbour on one loopback port, for UDP and TCP. It shares no code with the proxy.
type peer struct {
	t     *testing.T
	addr  netip.AddrPort
	udp   *net.UDPConn
	tcp   net.Listener
	inbox chan received
	seen  map[string]bool
}

// received is a message with the way it came.
type received struct {
	text string
	conn net.Conn // nil for UDP
	from netip.AddrPort
	peer *peer
}

func newPeer(t *testing.T, host string) *peer {
	t.Helper()
	p := &peer{t: t, inbox: make(chan received, 4096), seen: make(map[string]bool)}
	for p.udp == nil {
		var err error
		if p.tcp, err = net.Listen("tcp", net.JoinHostPort(host, "0")); err != nil {
			t.Skipf("this machine cannot listen on %s: %v", host, err)
		}
		p.addr = addrPortOf(p.tcp.Addr())
		if p.udp, err = net.ListenUDP("udp", net.UDPAddrFromAddrPort(p.addr)); err != nil {
			p.tcp.Close()
		}
	}
	var readers sync.WaitGroup
	t.Cleanup(func() { p.udp.Close(); p.tcp.Close(); readers.Wait() })
	readers.Go(func() {
		buf := make([]byte, 65535)
		for {
			n, from, err := p.udp.ReadFromUDPAddrPort(buf)
			if err != nil {
				return
			}
			p.inbox <- received{text: string(buf[:n]), from: from, peer: p}
		}
	})
	readers.Go(func() { p.accept(p.tcp) })
	return p
}

func (p *peer) accept(l net.Listener) {
	for {
		conn, err := l.Accept()
		if err != nil {
			return
		}
		defer conn.Close()
		go p.read(conn)
	}
}

var contentLength = regexp.MustCompile(`(?im)^(?:content-length|l)\s*:\s*(\d+)`)

func (p *peer) read(conn net.Conn) {
	r := bufio.NewReader(conn)
	for {
		head := ""
		for !strings.HasSuffix(head, "\r\n\r\n") {
			line, err := r.ReadString('\n')
			if err != nil {
				return
			}
			head += line
		}
		var body []byte
		if match := contentLength.FindStringSubmatch(head); match != nil {
			n, _ := strconv.Atoi(match[1])
			body = make([]byte, n)
		}
		if _, err := io.ReadFull(r, body); err != nil {
			return
		}
		p.inbox <- received{text: head + string(body), conn: conn, from: addrPortOf(conn.RemoteAddr()), peer: p}
	}
}

// link sends from a peer to one address over one transport.
type link struct {
	*peer
	transport string
	to        netip.AddrPort
	conn      net.Conn
}

func (p *peer) link(transport string, to netip.AddrPort) *link {
	p.t.Helper()
	l := &link{peer: p, transport: transport, to: to}
	if transport == "TCP" {
		l.conn = p.dial(to)
		go p.read(l.conn)
	}
	return l
}

func (p *peer) dial(to netip.AddrPort) net.Conn {
	p.t.Helper()
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: p.addr.Addr().AsSlice()}}
	conn, err := dialer.Dial("tcp", to.String())
	check(p.t, err)
	p.t.Cleanup(func() { conn.Close() })
	return conn
}

func (l *link) send(text string) {
	l.t.Helper()
	var err error
	if l.conn != nil {
		_, err = io.WriteString(l.conn, text)
	} else {
		_, err = l.udp.WriteToUDPAddrPort([]byte(text), l.to)
	}
	check(l.t, err)
}

// request writes a request of the call "call-1". A header given replaces the default of its name.
func (l *link) request(method, uri, branch string, headers ...string) string {
	defaults := []string{
		fmt.Sprintf("Via: SIP/2.0/%s %s;branch=z9hG4bK%s", l.transport, l.addr, branch),
		"Max-Forwards: 70", "From: <sip:a@ims.test>;tag=a1", "To: <sip:b@ims.test>", "Call-ID: call-1", "CSeq: 1 " + method,
		fmt.Sprintf("Contact: <sip:%s;transport=%s>", l.addr, strings.ToLower(l.transport)),
	}
	defaults = slices.DeleteFunc(defaults, func(line string) bool {
		name, _, _ := strings.Cut(line, " ")
		return slices.ContainsFunc(headers, func(h string) bool { return strings.HasPrefix(h, name) })
	})
	return method + " " + uri + " SIP/2.0\r\n" + strings.Join(append(defaults, headers...), "\r\n") + "\r\nContent-Length: 0\r\n\r\n"
}

// next returns the next message, retransmissions included.
func (p *peer) next() received {
	p.t.Helper()
	r := await(p.t, p.inbox)
	p.seen[r.text] = true
	return r
}

// expect skips retransmissions, and requires a method or status code, or any start of the first line after that.
func (p *peer) expect(start string) received {
	p.t.Helper()
	for {
		r := await(p.t, p.inbox)
		if !p.seen[r.text] {
			p.seen[r.text] = true
			return r.is(start)
		}
	}
}

func (r received) is(start string) received {
	r.peer.t.Helper()
	if !strings.HasPrefix(strings.TrimPrefix(r.text, "SIP/2.0 "), start) {
		r.peer.t.Fatalf("want %s, got\n%s", start, r.text)
	}
	return r
}

// parsed is the message as an independent parser reads it.
func (r received) parsed() sip.Message {
	r.peer.t.Helper()
	m, err := sip.ParseMessage([]byte(r.text))
	check(r.peer.t, err)
	return m
}

func (r received) branch() string { return r.parsed().Via().Params.GetOr("branch", "") }

func (r received) values(name string) (values []string) {
	head, _, _ := strings.Cut(r.text, "\r\n\r\n")
	for line := range strings.SplitSeq(head, "\r\n") {
		if value, ok := strings.CutPrefix(line, name+": "); ok {
			values = append(values, value)
		}
	}
	return values
}

func (r received) value(name string) string { return strings.Join(r.values(name), ", ") }

func (r received) response(status int, headers ...string) string {
	text := fmt.Sprintf("SIP/2.0 %d Reason\r\n", status)
	for _, name := range []string{"Via", "Record-Route", "From", "To", "Call-ID", "CSeq"} {
		for _, value := range r.values(name) {
			if name == "To" && status > 100 && !strings.Contains(value, ";tag=") {
				value += ";tag=b1"
			}
			text += name + ": " + value + "\r\n"
		}
	}
	return text + strings.Join(append(headers, "Content-Length: 0\r\n\r\n"), "\r\n")
}

// back is the link on which the message came.
func (r received) back() *link {
	l := &link{peer: r.peer, transport: "UDP", to: r.from, conn: r.conn}
	if r.conn != nil {
		l.transport = "TCP"
	}
	return l
}

func (r received) reply(status int, headers ...string) {
	r.peer.t.Helper()
	r.back().send(r.response(status, headers...))
}

func await[T any](t *testing.T, c <-chan T) T {
	t.Helper()
	select {
	case v := <-c:
		return v
	case <-time.After(patience):
		t.Fatal("nothing arrived")
		panic("unreachable")
	}
}

func eventually(t *testing.T, what string, holds func() bool) {
	t.Helper()
	for deadline := time.Now().Add(patience); !holds(); time.Sleep(time.Millisecond) {
		if time.Now().After(deadline) {
			t.Fatalf("it never came true that %s", what)
		}
	}
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s:\n got %v\nwant %v", what, got, want)
	}
}
