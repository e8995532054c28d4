package node

import (
	"bytes"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"
	"testing"

	"epsfb/internal/enum/soap"
	"epsfb/test/testcert"
)

func expectDenied(t *testing.T, what string, c *soap.Client, in soap.PeerRequest) {
	t.Helper()
	defer c.Close()
	if out, err := soap.Call(t.Context(), c, soap.PeerEnrol, in); !errors.Is(err, soap.ErrDenied) {
		t.Errorf("%s: got %+v, %v", what, out, err)
	}
}

func TestTokenOpensOnlyItsOwnersPart(t *testing.T) {
	const operatorsToken = "the-token-of-the-operator"
	a, b, c := newOperator(t, "a"), newOperator(t, "b"), newOperator(t, "c")
	a.write("token", []byte(operatorsToken))
	a.httpKeys = "token_file: token"
	a.settings = "peers:" + a.peer(b, "+44") + strings.Replace(a.peer(c, "+33"), "}", ", allow: 192.0.2.1}", 1)
	a.start()
	with := func(token string) *soap.Client { return soap.NewClient("http://"+a.address, token, nil) }
	expectDenied(t, "no token", with(""), fromB)
	expectDenied(t, "the operator's token", with(operatorsToken), fromB)
	expectDenied(t, "another peer's token", with(tokenOf("a", "c")), fromB)
	expectDenied(t, "another address", with(tokenOf("a", "c")), soap.PeerRequest{Sender: "c", Receiver: "a"})
	expectDenied(t, "another receiver", with(tokenOf("a", "b")), soap.PeerRequest{Sender: "b", Receiver: "c"})

	peer := impostor(t, a)
	call(t, peer, soap.PeerFetch, soap.FetchRequest{PeerRequest: fromB}, soap.NotEnrolled)
	call(t, peer, soap.PeerEnrol, fromB, soap.OK)
	if _, err := soap.Call(t.Context(), peer, soap.Status, soap.StatusRequest{}); !errors.Is(err, soap.ErrDenied) {
		t.Errorf("a peer on I4: %v", err)
	}
	if err := peer.Download(t.Context(), ZonePath, io.Discard); !errors.Is(err, soap.ErrDenied) {
		t.Errorf("a peer asking for the zone: %v", err)
	}
	a.change(soap.Add, "+861", "a")
}

func TestWebPageCannotUseI4OnLoopback(t *testing.T) {
	a := newOperator(t, "a")
	a.start()
	body, err := soap.Encode(soap.Status.RequestName, soap.StatusRequest{})
	must(t, err)
	for _, c := range []struct {
		edit func(*http.Request)
		want int
	}{
		{func(*http.Request) {}, http.StatusOK},
		{func(r *http.Request) { r.Header.Set("Origin", "https://page.example") }, http.StatusForbidden},
		{func(r *http.Request) { r.Host = "page.example" }, http.StatusForbidden},
	} {
		request, err := http.NewRequestWithContext(t.Context(), http.MethodPost, "http://"+a.address+"/i4", bytes.NewReader(body))
		must(t, err)
		c.edit(request)
		response, err := http.DefaultClient.Do(request)
		must(t, err)
		if response.Body.Close(); response.StatusCode != c.want {
			t.Errorf("%s %v: status %d", request.Host, request.Header, response.StatusCode)
		}
	}
}

func TestMutualTLSKnowsAPeerByTheNameInItsCertificate(t *testing.T) {
	a, b := newOperator(t, "a"), newOperator(t, "b")
	pairs := map[string]testcert.Pair{"a": testcert.New("a.example"), "b": testcert.New("b.example"), "c": testcert.New("c.example")}
	for o, other := range map[*operator]*operator{a: b, b: a} {
		o.write("cert", pairs[o.name].Cert)
		o.write("key", pairs[o.name].Key)
		o.write("ca", slices.Concat(pairs[other.name].Cert, pairs["c"].Cert))
		o.httpKeys = "tls: {cert_file: cert, key_file: key, ca_file: ca}"
		o.settings = fmt.Sprintf(`peers: [{operator: %s, url: "https://%s", cert_name: %[1]s.example, prefixes: "+"}]`, other.name, other.address)
		o.start()
	}
	showing := func(p testcert.Pair, edit func(*tls.Config)) *soap.Client {
		security := p.Trusting(pairs["a"])
		security.ServerName = "a.example"
		edit(security)
		return soap.NewClient("https://"+a.address, "", security)
	}
	expectDenied(t, "no certificate", showing(pairs["b"], func(c *tls.Config) { c.Certificates = nil }), fromB)
	expectDenied(t, "a trusted certificate with another name", showing(pairs["c"], func(*tls.Config) {}), fromB)
	expectDenied(t, "the name from an unknown authority", showing(testcert.New("b.example"), func(*tls.Config) {}), fromB)

	a.membership(soap.Enrol, "b", soap.OK)
	b.change(soap.Add, "+441", "b")
	a.change(soap.Add, "+861", "a")
	a.awaitHost("+441", "b")
	b.awaitHost("+861", "a")

	a.stop()
	a.settings = strings.Replace(a.settings, "b.example", "c.example", 1)
	a.start()
	a.membership(soap.Enrol, "b", soap.PeerRefused)
	a.expectHost("+441", "b")
}
