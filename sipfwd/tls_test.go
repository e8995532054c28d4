package sipfwd

import (
	"crypto/tls"
	"io"
	"net/netip"
	"testing"

	"epsfb/test/testcert"
)

// tlsRig has TLS on both sides. The proxy trusts `trusted`, and its next hop shows `shown`.
func tlsRig(t *testing.T, own, trusted, shown testcert.Pair) *rig {
	return newRig(t, setup{options: func(o *Options, r *rig) {
		socket, err := tls.Listen("tcp", "127.0.0.1:0", shown.Trusting(own))
		check(t, err)
		t.Cleanup(func() { socket.Close() })
		go r.core.accept(socket)
		for _, l := range []*Listener{&o.Access, &o.Core} {
			l.TLS, l.TLSListen = own.Trusting(trusted), netip.MustParseAddrPort("127.0.0.1:0")
		}
		o.Core.NextHop = socket.Addr().String() + ";transport=tls"
	}})
}

func (r *rig) dialTLS(conf *tls.Config) *link {
	conf.ServerName = "127.0.0.1"
	conn := tls.Client(r.caller.dial(addrPortOf(r.sides[Access].sockets.TLS.Addr())), conf)
	return &link{peer: r.caller.peer, transport: "TLS", conn: conn}
}

func TestACallPassesOverTLSOnBothSides(t *testing.T) {
	own, others := testcert.New("127.0.0.1"), testcert.New("127.0.0.1")
	r := tlsRig(t, own, others, others)
	caller := r.dialTLS(others.Trusting(own))
	go caller.read(caller.conn)
	caller.send(caller.request("INVITE", callee, "1"))
	invite := r.core.expect("INVITE")
	equal(t, "Via", invite.parsed().Via().Transport, "TLS")
	invite.reply(200)
	equal(t, "the 200 came on the caller's connection", caller.expect("200").conn, caller.conn)
}

func TestANextHopWithAWrongCertificateGetsNothing(t *testing.T) {
	own, misnamed := testcert.New("127.0.0.1"), testcert.New("other.test")
	for _, pairs := range [][2]testcert.Pair{{misnamed, misnamed}, {testcert.New("127.0.0.1"), testcert.New("127.0.0.1")}} {
		r := tlsRig(t, own, pairs[0], pairs[1])
		r.send("INVITE", "1")
		r.caller.expect("500")
		r.counted(faultTLS, 1)
		equal(t, "messages at the next hop", len(r.core.inbox), 0)
	}
}

func TestAClientWithoutATrustedCertificateIsRefused(t *testing.T) {
	own, others := testcert.New("127.0.0.1"), testcert.New("127.0.0.1")
	r := tlsRig(t, own, others, others)
	caller := r.dialTLS(testcert.New("127.0.0.1").Trusting(own))
	_, _ = io.WriteString(caller.conn, caller.request("INVITE", callee, "1")) // the refusal may come first
	wantClosed(t, caller.conn)
	r.counted(faultTLS, 1)
	r.sawOnly()
}
