package main

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"net"
	"os"
	"path/filepath"
	"strings"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/config"
	"epsfb/internal/enum"
	"epsfb/internal/enum/node"
	"epsfb/internal/ops/cli"
)

// demoPatience bounds the wait for a change to reach every server.
const demoPatience = 20 * time.Second

var demoOperators = []string{"a", "b", "c"}

func demoCommand(args []string, stdout, _ io.Writer) error {
	flags := cli.NewFlags(program, stdout, cli.Help{
		Name: "demo",
		About: "Run the servers of three operators on loopback. They enrol, a number is ported, and each server is asked for it\n" +
			"over DNS. The data is in a temporary folder, which is removed at the end.",
		Example: "epsfb-enum demo",
	})
	if _, err := flags.ParseArguments(args); err != nil {
		return err
	}
	dir, err := os.MkdirTemp("", "epsfb-enum-demo-")
	if err != nil {
		return err
	}
	defer os.RemoveAll(dir)
	d := demo{dir: dir, out: stdout, servers: map[string]*node.Node{}}
	d.play()
	for _, server := range d.servers {
		d.err = errors.Join(d.err, server.Close())
	}
	return d.err
}

// demo is one run. After an error, its steps do nothing.
type demo struct {
	dir     string
	out     io.Writer
	servers map[string]*node.Node
	err     error
}

func (d *demo) play() {
	const ported, neighbour, portedLater = "+8613900001111", "+8613900001112", "+8613900002222"
	d.err = d.writeConfigs()
	d.say("Three operators start their servers.")
	for _, operator := range demoOperators {
		d.start(operator)
	}
	d.say("Each adds its block of numbers.")
	for i, block := range []string{"+86139*", "+86130*", "+86189*"} {
		d.command(addCommand, "add", demoOperators[i], block, demoURI("{number}", demoOperators[i]))
	}
	d.say("They enrol with each other, and so exchange their profiles.")
	d.command(enrolCommand, "enrol", "a", "b")
	d.command(enrolCommand, "enrol", "a", "c")
	d.command(enrolCommand, "enrol", "b", "c")
	d.resolve(ported, "a")

	d.say("A subscriber of a ports the number to b.")
	d.command(addCommand, "add", "b", ported, demoURI("{number}", "b"))
	d.resolve(ported, "b")
	d.say("The next number stays with a. Under an ordinary DNS wildcard it would now have no answer.")
	d.resolve(neighbour, "a")

	d.say("The server of c is down while another number is ported. The change waits for it on disk.")
	if d.err == nil {
		d.err = d.servers["c"].Close()
		delete(d.servers, "c")
	}
	d.command(addCommand, "add", "b", portedLater, demoURI("{number}", "b"))
	d.start("c")
	d.resolve(portedLater, "b")
}

func demoURI(number, operator string) string {
	return "sip:" + number + "@ims." + operator + ".example.org"
}

func (d *demo) configPath(operator string) string { return filepath.Join(d.dir, operator+".yaml") }

// writeConfigs gives each pair of operators a token, and each operator a free port.
func (d *demo) writeConfigs() error {
	addresses := map[string]string{}
	for _, operator := range demoOperators {
		listener, err := net.Listen("tcp", "127.0.0.1:0")
		if err != nil {
			return err
		}
		defer listener.Close()
		addresses[operator] = listener.Addr().String()
	}
	files := map[string]string{}
	for _, operator := range demoOperators {
		text := fmt.Sprintf("operator: %s\ndata_dir: %[1]s\ndns: {listen: 127.0.0.1:0}\nhttp: {listen: %s}\npeers:\n", operator, addresses[operator])
		for _, peer := range demoOperators {
			if peer == operator {
				continue
			}
			tokenFile := min(operator, peer) + max(operator, peer) + ".token"
			files[tokenFile] = rand.Text()
			text += fmt.Sprintf("  - {operator: %s, url: \"http://%s\", token_file: %s, prefixes: [\"+86\"]}\n", peer, addresses[peer], tokenFile)
		}
		files[operator+".yaml"] = text
	}
	for name, text := range files {
		if err := os.WriteFile(filepath.Join(d.dir, name), []byte(text), 0o600); err != nil {
			return err
		}
	}
	return nil
}

func (d *demo) say(text string) {
	if d.err == nil {
		fmt.Fprintf(d.out, "\n%s\n", text)
	}
}

func (d *demo) start(operator string) {
	if d.err != nil {
		return
	}
	var cfg config.ENUMServer
	if cfg, d.err = config.LoadENUMServer(d.configPath(operator)); d.err != nil {
		return
	}
	var server *node.Node
	if server, d.err = node.Start(cfg, zap.NewNop()); d.err != nil {
		return
	}
	d.servers[operator] = server
	fmt.Fprintf(d.out, "  %s serves DNS on %s and SOAP on %s\n", operator, server.DNSAddr(), server.HTTPAddr())
}

// command runs a command of this program for an operator, and shows it as it would be typed.
func (d *demo) command(run func([]string, io.Writer, io.Writer) error, name, operator string, args ...string) {
	if d.err != nil {
		return
	}
	fmt.Fprintf(d.out, "  $ %s %s --config %s.yaml", program, name, operator)
	for _, arg := range args {
		if strings.ContainsAny(arg, "*{") {
			arg = "'" + arg + "'"
		}
		fmt.Fprint(d.out, " ", arg)
	}
	fmt.Fprintln(d.out)
	var printed strings.Builder
	d.err = run(append([]string{"--config", d.configPath(operator)}, args...), &printed, &printed)
	for line := range strings.Lines(printed.String()) {
		fmt.Fprint(d.out, "    ", line)
	}
}

// resolve asks each server over DNS until it routes the number to its owner.
func (d *demo) resolve(number, owner string) {
	deadline := time.Now().Add(demoPatience)
	for _, operator := range demoOperators {
		for d.err == nil {
			resolver := enum.Resolver{Server: d.servers[operator].DNSAddr(), Suffix: "e164.arpa", Timeout: demoPatience}
			result := resolver.Resolve(context.Background(), number)
			if result.URI == demoURI(number, owner) {
				fmt.Fprintf(d.out, "  DNS of %s: %s -> %s\n", operator, number, result.URI)
				break
			}
			if time.Now().After(deadline) {
				d.err = errors.Join(fmt.Errorf("the server of %s routes %s to %q, not to %s", operator, number, result.URI, owner), result.Err)
			}
			time.Sleep(20 * time.Millisecond)
		}
	}
}
