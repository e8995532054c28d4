package main

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/netip"
	"net/url"
	"path"
	"strings"
	"time"

	"epsfb/internal/config"
	"epsfb/internal/ops/redact"
)

func traceCommand(args []string, stdout, _ io.Writer) error {
	flags := newFlagSet(stdout, help{
		name:     "trace",
		synopsis: "[flags] CALL-ID\n       epsfb trace [flags] --number NUMBER\n       epsfb trace [flags] --list",
		about: "Print the ladder of a recent call of a running sidecar: times, the reason for the release and each PANI written.\n" +
			"CALL-ID may be masked as in the logs. Put -- before one that begins with a dash. The exit status is 1 if it is not kept.",
		example: "epsfb trace --number 13900001111\nepsfb trace --list\nepsfb trace --config /etc/epsfb/epsfb.yaml a84b4c76e66710@pcscf.example.org",
	})
	address := flags.String("http", "", "the sidecar's HTTP `address` (default "+config.DefaultHTTPListen+")")
	tokenFile := flags.String("token-file", "", "the `file` with its token, if it has one")
	configFile := flags.String("config", "", "take the address and the token from this configuration `file`")
	list := flags.Bool("list", false, "list the newest calls")
	number := flags.String("number", "", "show the calls from and to this telephone `number`, in any spelling")
	asJSON := flags.Bool("json", false, "print JSON")
	positional, err := flags.parse(args, "[CALL-ID]")
	if err != nil {
		return err
	}
	query := url.Values{"format": {"text"}}
	switch {
	case *list && len(positional) > 0:
		return flags.usageErrorf("--list takes no CALL-ID")
	case *number != "" && *list, *number != "" && len(positional) > 0:
		return flags.usageErrorf("--number takes neither --list nor a CALL-ID; put a number with spaces in quotes")
	case *number != "":
		query.Set("number", *number)
	case *list:
	case len(positional) == 0 || strings.TrimSpace(positional[0]) == "":
		return flags.usageErrorf("CALL-ID is needed, or --number; --list shows the newest calls")
	default:
		query.Set("call_id", strings.TrimSpace(positional[0]))
	}
	if *asJSON {
		query.Set("format", "json")
	}

	own := config.HTTP{Listen: netip.MustParseAddrPort(config.DefaultHTTPListen)}
	if *configFile != "" {
		cfg, err := config.Load(*configFile)
		if err != nil {
			return err
		}
		own = cfg.HTTP
	}
	if *tokenFile != "" {
		if own.Token, err = config.ReadToken(*tokenFile); err != nil {
			return fmt.Errorf("--token-file: %w", err)
		}
	}
	if *address == "" && own.Listen.Port() == 0 {
		return errors.New("http.listen has port 0; give --http the address that the sidecar logged")
	}
	server, ok := serverURL(cmp.Or(*address, reachable(own.Listen).String()))
	if !ok {
		return flags.usageErrorf("--http is %q, but must be a host and port, such as %s", *address, config.DefaultHTTPListen)
	}
	server.Path, server.RawQuery = path.Join("/", server.Path, "calls"), query.Encode()
	answer, err := askSidecar(server, own.Token)
	if err != nil {
		return err
	}
	_, err = io.WriteString(stdout, answer)
	return err
}

// reachable turns a wildcard into the loopback address of its family.
func reachable(listen netip.AddrPort) netip.AddrPort {
	switch listen.Addr() {
	case netip.IPv4Unspecified():
		return netip.AddrPortFrom(netip.AddrFrom4([4]byte{127, 0, 0, 1}), listen.Port())
	case netip.IPv6Unspecified():
		return netip.AddrPortFrom(netip.IPv6Loopback(), listen.Port())
	}
	return listen
}

// serverURL reads host:port, or the page's address as a browser shows it.
func serverURL(address string) (*url.URL, bool) {
	bare := !strings.Contains(address, "://")
	if bare {
		address = "http://" + address
	}
	u, err := url.Parse(address)
	if err != nil || u.Hostname() == "" {
		return nil, false
	}
	if bare {
		return u, u.Port() != ""
	}
	return u, u.Scheme == "http" || u.Scheme == "https"
}

// askSidecar returns text that is safe for a terminal, whoever answered.
func askSidecar(u *url.URL, token string) (string, error) {
	const maxAnswer = 16 << 20
	request := &http.Request{Method: http.MethodGet, URL: u, Header: http.Header{}}
	if token != "" {
		request.Header.Set("Authorization", "Bearer "+token)
	}
	// The token goes to this address alone: through no proxy, and after no redirect.
	client := http.Client{
		Timeout: 30 * time.Second, Transport: &http.Transport{DisableKeepAlives: true},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}
	response, err := client.Do(request)
	if err != nil {
		return "", fmt.Errorf("no sidecar answers at %s (--http or --config says where it is): %w", u.Host, cmp.Or(errors.Unwrap(err), err))
	}
	defer response.Body.Close()
	body, err := io.ReadAll(io.LimitReader(response.Body, maxAnswer))
	switch {
	case err != nil:
		return "", fmt.Errorf("reading the answer of %s: %w", u.Host, err)
	case response.StatusCode == http.StatusOK:
		return redact.Lines(string(body)), nil
	case response.StatusCode == http.StatusUnauthorized && token == "":
		return "", fmt.Errorf("%s wants a token; give --token-file or --config", u.Host)
	case response.StatusCode == http.StatusUnauthorized:
		return "", fmt.Errorf("%s refused the token", u.Host)
	}
	return "", fmt.Errorf("%s answered %d: %s", u.Host, response.StatusCode, redact.Safe(strings.TrimSpace(string(body))))
}
