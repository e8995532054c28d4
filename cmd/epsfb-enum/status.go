package main

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"text/tabwriter"

	"epsfb/internal/enum/dnsserver"
	"epsfb/internal/enum/node"
	"epsfb/internal/enum/soap"
	"epsfb/internal/ops/cli"
)

func statusCommand(args []string, stdout, _ io.Writer) error {
	flags := newConfigFlags(stdout, cli.Help{
		Name: "status", Synopsis: "[--json]",
		About:   "Print what the running server holds of each operator, and how many of its changes wait for each peer.",
		Example: "epsfb-enum status --config epsfb-enum.yaml",
	})
	asJSON := flags.Bool("json", false, "print JSON")
	cfg, _, err := flags.load(args)
	if err != nil {
		return err
	}
	server, status, err := connect(cfg)
	if err != nil {
		return err
	}
	server.client.Close()
	if *asJSON {
		status.Peers = append([]soap.PeerStatus{}, status.Peers...) // a list even if it is empty
		return json.NewEncoder(stdout).Encode(status)
	}
	fmt.Fprintf(stdout, "zone %s, serial %d\n", cfg.Suffix, status.Serial)
	columns := tabwriter.NewWriter(stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(columns, "OPERATOR\tSTATE\tNUMBERS\tBLOCKS\tSEQUENCE\tWAITING")
	fmt.Fprintf(columns, "%s\town\t%d\t%d\t%d\t-\n", status.Operator, status.Numbers, status.Blocks, status.Sequence)
	for _, p := range status.Peers {
		if p.Fetching {
			p.Membership += ", fetching"
		}
		fmt.Fprintf(columns, "%s\t%s\t%d\t%d\t%d\t%d\n", p.Operator, p.Membership, p.Numbers, p.Blocks, p.Sequence, p.Waiting)
	}
	if err := columns.Flush(); err != nil {
		return err
	}
	for _, p := range status.Peers {
		if p.Problem != "" {
			fmt.Fprintf(stdout, "peer %s: %s\n", p.Operator, p.Problem)
		}
	}
	return nil
}

func exportCommand(args []string, stdout, _ io.Writer) error {
	cfg, _, err := newConfigFlags(stdout, cli.Help{
		Name: "export",
		About: "Print every operator's entries as a zone file, with the wildcards that make NSD or Knot answer as this server does.\n" +
			"It asks the running server, and reads the store if there is none.",
		Example: "epsfb-enum export --config epsfb-enum.yaml >e164.arpa.zone",
	}).load(args)
	if err != nil {
		return err
	}
	server, _, err := connect(cfg)
	if err == nil {
		defer server.client.Close()
		return server.client.Download(context.Background(), node.ZonePath, stdout)
	}
	if !errors.Is(err, errNotRunning) {
		return err
	}
	view, err := node.StoredView(cfg)
	if errors.Is(err, fs.ErrNotExist) {
		return fmt.Errorf("there is nothing to export: %s has no store, and %w", cfg.DataDir, errNotRunning)
	}
	if err != nil {
		return err
	}
	return dnsserver.NewZone(cfg).Export(stdout, view)
}
