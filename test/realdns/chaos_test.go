//go:build peers && linux

package realdns

import (
	"context"
	"fmt"
	"io"
	"math/rand/v2"
	"net"
	"net/http"
	"net/http/httputil"
	"net/url"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"epsfb/internal/enum/soap"
)

// The ways in which the path from one server to another can be.
const (
	pathWhole = iota
	pathCut
	pathLosesResponses // the request takes effect, so the sender's repeat must not
	pathStates
)

// startPath relays to a server as its state says, and returns its own address.
func startPath(t *testing.T, to string, state *atomic.Int32) string {
	listener, err := net.Listen("tcp", "127.0.0.1:0")
	must(t, err)
	relay := httputil.NewSingleHostReverseProxy(&url.URL{Scheme: "http", Host: to})
	relay.ErrorHandler = func(http.ResponseWriter, *http.Request, error) { panic(http.ErrAbortHandler) }
	relay.ModifyResponse = func(*http.Response) error {
		if state.Load() != pathWhole {
			return io.ErrClosedPipe
		}
		return nil
	}
	server := &http.Server{Handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if state.Load() == pathCut {
			panic(http.ErrAbortHandler)
		}
		relay.ServeHTTP(w, r)
	})}
	go func() { _ = server.Serve(listener) }()
	t.Cleanup(func() { server.Close() })
	return listener.Addr().String()
}

// changer is one operator's O&M system. It knows which hosts each of its numbers may have, with "" for none:
// one after an acknowledged change, and one more after each change whose response was lost.
type changer struct {
	prefix       string
	client       *soap.Client
	possible     map[string][]string
	acknowledged int
	faults       []string
}

const contested = "+86999"

func (c *changer) run(ctx context.Context, random *rand.Rand) {
	for i := 0; ctx.Err() == nil; i++ {
		number, host := fmt.Sprintf("%s%02d", c.prefix, random.IntN(40)), fmt.Sprintf("h%d.example.org", i)
		switch random.IntN(8) {
		case 0:
			number = fmt.Sprint(contested, random.IntN(4))
		case 1:
			number = fmt.Sprint(contested, random.IntN(4), "*")
		}
		if c.possible[number] == nil {
			c.possible[number] = []string{""}
		}
		op, entry := soap.Modify, soap.Entry{Number: number, Records: []soap.Record{{URI: "sip:x@" + host}}}
		if slices.Contains(c.possible[number], "") {
			op = soap.Add
		} else if random.IntN(3) == 0 {
			op, entry.Records, host = soap.Cancel, nil, ""
		}
		// The request is left to finish when ctx ends, so that no change is made after the test has read the result.
		out, err := soap.Call(context.WithoutCancel(ctx), c.client, op, soap.DataRequest{Entries: []soap.Entry{entry}})
		switch {
		case err != nil:
			if !strings.Contains(err.Error(), "connection refused") {
				c.possible[number] = append(c.possible[number], host)
			}
			time.Sleep(20 * time.Millisecond)
		case out.Code == soap.OK:
			c.possible[number] = []string{host}
			c.acknowledged++
		case out.Code == soap.AlreadyExists && len(c.possible[number]) > 1:
			c.possible[number] = slices.DeleteFunc(c.possible[number], func(h string) bool { return h == "" })
		default:
			c.faults = append(c.faults, fmt.Sprintf("%s of %s, which should have one of %q: %v", op.Name, number, c.possible[number], out.Err()))
		}
	}
}

func TestThreeServersEndUpEqualAndLoseNoAcknowledgedChange(t *testing.T) {
	const seed, faults = 17, 60
	l, names := newLab(t), []string{"a", "b", "c"}
	address := func(i int) string { return fmt.Sprint("127.0.1.", i+1) }
	var (
		servers  []*des
		paths    []*atomic.Int32
		changers []*changer
		changing sync.WaitGroup
	)
	for i, name := range names {
		config := "backlog: 8\npeers:\n" // short, so that peers both replay changes and fetch profiles
		for j, peer := range names {
			if i != j {
				paths = append(paths, new(atomic.Int32))
				config += peerLine(peer, startPath(t, address(j)+":8053", paths[len(paths)-1]))
			}
		}
		servers = append(servers, startDES(t, l, name, address(i), "", config))
	}
	servers[0].run(t, "enrol", "b")
	servers[0].run(t, "enrol", "c")
	servers[1].run(t, "enrol", "c")

	ctx, stop := context.WithCancel(t.Context())
	defer stop()
	for i := range servers {
		c := &changer{prefix: fmt.Sprint("+861", i), client: soap.NewClient("http://"+address(i)+":8053", "", nil), possible: map[string][]string{}}
		changers = append(changers, c)
		changing.Go(func() { c.run(ctx, rand.New(rand.NewPCG(seed, uint64(i+1)))) })
	}
	random, kills := rand.New(rand.NewPCG(seed, 0)), 0
	for range faults {
		time.Sleep(time.Duration(random.IntN(250)) * time.Millisecond)
		if random.IntN(3) > 0 {
			paths[random.IntN(len(paths))].Store(int32(max(pathWhole, random.IntN(pathStates+1)-1)))
			continue
		}
		victim := servers[random.IntN(len(servers))]
		victim.process.Kill()
		victim.start(t)
		kills++
	}
	stop()
	changing.Wait()
	for _, path := range paths {
		path.Store(pathWhole)
	}

	entries := func(d *des) []string {
		return slices.DeleteFunc(strings.Split(d.run(t, "export"), "\n"), func(line string) bool { return !strings.Contains(line, "NAPTR") })
	}
	must(t, servers[0].process.Await("the servers to be equal", func() bool {
		first := entries(servers[0])
		return slices.Equal(first, entries(servers[1])) && slices.Equal(first, entries(servers[2]))
	}))
	for i, c := range changers {
		if c.acknowledged < 20 || len(c.faults) > 0 {
			t.Errorf("operator %s: %d changes were acknowledged; faults: %q", names[i], c.acknowledged, c.faults)
		}
		for number, hosts := range c.possible {
			for _, server := range servers {
				if !strings.HasPrefix(number, contested) && !slices.Contains(hosts, hostIn(askNumber(server.address, number))) {
					t.Errorf("%s answers %q for %s, want one of %q", server.operator, askNumber(server.address, number), number, hosts)
				}
			}
		}
		t.Logf("operator %s: %d changes acknowledged", names[i], c.acknowledged)
	}
	t.Logf("%d kills, %d profiles fetched", kills, strings.Count(l.Logs(1<<20), "fetched the peer's profile"))
}

func hostIn(answer string) string {
	if strings.HasPrefix(answer, "NXDOMAIN") {
		return ""
	}
	_, host, found := strings.Cut(answer, "@")
	if !found {
		return answer
	}
	host, _, _ = strings.Cut(host, "!")
	return host
}
