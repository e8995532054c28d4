package node

import (
	"fmt"
	"net"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"
	"go.uber.org/zap/zaptest/observer"

	"epsfb/internal/config"
	"epsfb/internal/enum/numbers"
	"epsfb/internal/enum/soap"
)

// testPieceSize makes a profile of some hundred numbers come in several pieces.
const testPieceSize = 1000

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// operator is one server, which can be stopped and started with another configuration.
type operator struct {
	t                  *testing.T
	name, dir, address string
	httpKeys, settings string // more of the configuration
	node               *Node
	client             *soap.Client
	logs               *observer.ObservedLogs
}

func newOperator(t *testing.T, name string) *operator {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	defer listener.Close()
	o := &operator{t: t, name: name, dir: t.TempDir(), address: listener.Addr().String()}
	t.Cleanup(o.stop)
	return o
}

func (o *operator) write(name string, content []byte) {
	must(o.t, os.WriteFile(filepath.Join(o.dir, name), content, 0o600))
}

func tokenOf(a, b string) string { return strings.Repeat(min(a, b)+max(a, b), 8) }

// peer returns the line of the configuration for another operator.
func (o *operator) peer(other *operator, prefixes string) string {
	o.write(other.name+".token", []byte(tokenOf(o.name, other.name)))
	return fmt.Sprintf("\n  - {operator: %s, url: \"http://%s\", token_file: %[1]s.token, prefixes: [%[3]s]}", other.name, other.address, prefixes)
}

func (o *operator) start() {
	o.t.Helper()
	cfg, err := config.ParseENUMServer(filepath.Join(o.dir, "enum.yaml"),
		fmt.Appendf(nil, "operator: %s\ndata_dir: data\ndns: {listen: 127.0.0.1:0}\nhttp: {listen: %s, %s}\n%s", o.name, o.address, o.httpKeys, o.settings))
	must(o.t, err)
	core, logs := observer.New(zap.InfoLevel)
	o.node, err = start(cfg, zap.New(core), testPieceSize)
	must(o.t, err)
	o.client, o.logs = NewOperatorClient(cfg.HTTP), logs
}

func (o *operator) stop() {
	if o.node != nil {
		o.client.Close()
		must(o.t, o.node.Close())
		o.node = nil
	}
}

// enrolledPair has a, which may speak for +86, and b, which may for +44 and +86139.
func enrolledPair(t *testing.T, settings string) (a, b *operator) {
	a, b = newOperator(t, "a"), newOperator(t, "b")
	a.settings, b.settings = settings+"\npeers:"+a.peer(b, "+44, +86139"), "peers:"+b.peer(a, "+86")
	a.start()
	b.start()
	a.membership(soap.Enrol, "b", soap.OK)
	a.awaitPeer("is up to date", func(p soap.PeerStatus) bool { return p.Membership == "enrolled" && a.node.links[0].progress().inChain })
	return a, b
}

func call[In, Out any, P response[Out]](t *testing.T, c *soap.Client, op soap.Operation[In, Out], in In, want soap.Code) Out {
	t.Helper()
	out, err := soap.Call(t.Context(), c, op, in)
	must(t, err)
	if got := P(&out).Outcome(); got.Code != want {
		t.Fatalf("%s: got %+v, want %s", op.Name, got, want)
	}
	return out
}

func (o *operator) membership(op soap.Operation[soap.NodeRequest, soap.ChangeResponse], peer string, want soap.Code) soap.ChangeResponse {
	o.t.Helper()
	return call(o.t, o.client, op, soap.NodeRequest{Operator: peer}, want)
}

// entries sends the numbers to a host, or only names them if it is "".
func entries(list, host string) []soap.Entry {
	if host == "" {
		return []soap.Entry{{Number: list}}
	}
	return []soap.Entry{{Number: list, Records: []soap.Record{{URI: "sip:" + host}}}}
}

func (o *operator) change(op soap.Operation[soap.DataRequest, soap.ChangeResponse], list, host string) soap.ChangeResponse {
	o.t.Helper()
	return call(o.t, o.client, op, soap.DataRequest{Entries: entries(list, host)}, soap.OK)
}

func numberRange(first, count int) string {
	var list strings.Builder
	for i := range count {
		fmt.Fprintf(&list, "+%d ", first+i)
	}
	return list.String()
}

// hostOf returns where the server sends a number, or "".
func (o *operator) hostOf(number string) string {
	k, err := numbers.ParseKey(number)
	must(o.t, err)
	m, _ := o.node.view().Lookup(k)
	for r := range m.Set.Records() {
		return strings.TrimPrefix(r.URI, "sip:")
	}
	return ""
}

func (o *operator) await(what string, done func() bool) {
	o.t.Helper()
	for deadline := time.Now().Add(time.Minute); !done(); time.Sleep(5 * time.Millisecond) {
		if time.Now().After(deadline) {
			o.t.Fatalf("%s waited in vain until %s: %+v", o.name, what, o.node.Status())
		}
	}
}

func (o *operator) awaitHost(number, host string) {
	o.t.Helper()
	o.await(fmt.Sprintf("%s goes to %q", number, host), func() bool { return o.hostOf(number) == host })
}

func (o *operator) awaitPeer(what string, done func(soap.PeerStatus) bool) {
	o.t.Helper()
	o.await("its peer "+what, func() bool { return done(o.node.Status().Peers[0]) })
}

func (o *operator) expectHost(number, host string) {
	o.t.Helper()
	if got := o.hostOf(number); got != host {
		o.t.Errorf("%s sends %s to %q, want %q", o.name, number, got, host)
	}
}

func (o *operator) fetches() int {
	o.awaitPeer("has been fetched", func(p soap.PeerStatus) bool { return !p.Fetching })
	return o.logs.FilterMessage("fetched the peer's profile").Len()
}
