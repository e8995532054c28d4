package main

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/config"
	"epsfb/internal/enum"
	"epsfb/internal/enum/node"
	"epsfb/internal/ops/cli"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// expect runs a command line, and wants that exit status and the text in what it prints.
func expect(t *testing.T, status int, text string, args ...string) string {
	t.Helper()
	var out strings.Builder
	if got := run(args, &out, &out); got != status || !strings.Contains(out.String(), text) {
		t.Errorf("%v: want status %d and %q, got %d:\n%s", args, status, text, got, &out)
	}
	return out.String()
}

func write(t *testing.T, dir, name, text string) string {
	path := filepath.Join(dir, name)
	must(t, os.WriteFile(path, []byte(text), 0o600))
	return path
}

// serve starts a server, and returns it with the flag that names its configuration.
func serve(t *testing.T) (*node.Node, string) {
	const settings = "operator: a\ndata_dir: data\ndns: {listen: 127.0.0.1:0}\nhttp: {listen: %s}\n"
	dir := t.TempDir()
	cfg, err := config.LoadENUMServer(write(t, dir, "a.yaml", fmt.Sprintf(settings, "127.0.0.1:0")))
	must(t, err)
	server, err := node.Start(cfg, zap.NewNop())
	must(t, err)
	t.Cleanup(func() { must(t, server.Close()) })
	return server, "--config=" + write(t, dir, "a.yaml", fmt.Sprintf(settings, server.HTTPAddr()))
}

func TestDemoPortsANumberAndKeepsItsNeighbour(t *testing.T) {
	out := expect(t, cli.ExitOK, "DNS of c: +8613900001111 -> sip:+8613900001111@ims.b.example.org", "demo")
	if strings.Count(out, "+8613900001112@ims.a.example.org") != 3 || !strings.Contains(out, "peer c: waiting") {
		t.Errorf("the demo prints\n%s", out)
	}
}

func TestEveryCommandHasHelp(t *testing.T) {
	for _, c := range commands {
		expect(t, cli.ExitOK, "Example:\n  epsfb-enum "+c.Name, c.Name, "--help")
	}
	expect(t, cli.ExitUsage, `did you mean "enrol"?`, "enroll")
	expect(t, cli.ExitUsage, "URI is needed", "add", "--config=x", "+861")
}

func TestCommandsChangeWhatDNSAnswers(t *testing.T) {
	server, cfg := serve(t)
	resolves := func(number string, status enum.Status, uri string) {
		t.Helper()
		resolver := enum.Resolver{Server: server.DNSAddr(), Suffix: "e164.arpa", Timeout: time.Minute}
		if got := resolver.Resolve(t.Context(), number); got.Status != status || got.URI != uri || got.Cause != "" {
			t.Errorf("%s: got %+v, want %s with %q", number, got, status, uri)
		}
	}
	expect(t, cli.ExitOK, "imported 3 numbers and 2 blocks; entries changed: 5", "import", cfg, "../../configs/enum-records.csv")
	expect(t, cli.ExitOK, "entries changed: 0", "import", cfg, "../../configs/enum-records.csv")
	resolves("+86251014454250110", enum.Found, "sip:+86251014454250110@upas.example.org")
	resolves("+86251014454250119", enum.Wildcard, "sip:+86251014454250119@transit.example.org")
	resolves("+8613900002222", enum.Missing, "")

	const number = "+86251014454250119"
	expect(t, cli.ExitOK, "added "+number, "add", cfg, number, "sip:{number}@transit.example.org")
	resolves(number, enum.Found, "sip:"+number+"@transit.example.org")
	expect(t, cli.ExitBadInput, "use modify", "add", cfg, number, "sip:a@x")
	expect(t, cli.ExitOK, "modified", "modify", cfg, number, "tel:{number};npdi", "sip:a@x")
	resolves(number, enum.Found, "tel:"+number+";npdi")
	expect(t, cli.ExitOK, "cancelled", "cancel", cfg, number)
	expect(t, cli.ExitBadInput, "is answered by +86251014454* of operator a", "cancel", cfg, number)
	expect(t, cli.ExitBadInput, "not among the peers", "enrol", cfg, "b")

	expect(t, cli.ExitBadInput, "r.csv:3: ", "import", cfg, write(t, t.TempDir(), "r.csv", "number,uri\n+441,sip:a@x\n4.4E+11,sip:a@x\n"))
	resolves("+441", enum.Missing, "")
	expect(t, cli.ExitOK, `"numbers":3,"blocks":2`, "status", "--json", cfg)
}

func TestWithoutAServerExportAndCheckReadTheStoreAndChangesFail(t *testing.T) {
	server, cfg := serve(t)
	expect(t, cli.ExitOK, "added", "add", cfg, "+86*", "sip:a@x")
	live := expect(t, cli.ExitOK, "*.6.8.e164.arpa.", "export", cfg)
	must(t, server.Close())
	expect(t, cli.ExitOK, live, "export", cfg)
	expect(t, cli.ExitOK, "0 numbers and 1 block", "check", cfg)
	expect(t, cli.ExitBadInput, "no server is running", "cancel", cfg, "+86*")
}

func TestCommandDoesNotChangeAnotherOperatorsServer(t *testing.T) {
	server, _ := serve(t)
	other := write(t, t.TempDir(), "b.yaml", fmt.Sprintf("operator: b\ndata_dir: data\nhttp: {listen: %s}\n", server.HTTPAddr()))
	expect(t, cli.ExitBadInput, `that of operator "a", not b`, "add", "--config", other, "+441", "sip:a@x")
}

type lines chan string

func (l lines) Write(p []byte) (int, error) {
	select {
	case l <- string(p):
	default:
	}
	return len(p), nil
}

func TestLongImportShowsItsLatestStep(t *testing.T) {
	printed := make(lines, 1)
	p := showProgress(printed, time.Millisecond)
	defer p.stop()
	p.set("read %d rows", 5)
	for deadline := time.After(time.Minute); ; {
		select {
		case line := <-printed:
			if line == "progress: read 5 rows\n" {
				return
			}
		case <-deadline:
			t.Fatal("no progress was printed")
		}
	}
}
