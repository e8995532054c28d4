package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"strings"
	"syscall"
	"time"

	"epsfb/internal/config"
	"epsfb/internal/enum/node"
	"epsfb/internal/enum/numbers"
	"epsfb/internal/enum/recordfile"
	"epsfb/internal/enum/soap"
	"epsfb/internal/ops/cli"
)

// requestTimeout is long because a change waits its turn behind a large import.
const requestTimeout = 10 * time.Minute

var errNotRunning = errors.New("no server is running")

// console is the O&M side of I4.
type console struct {
	cfg    config.ENUMServer
	client *soap.Client
}

// connect makes sure that the server on the configured port is this operator's, before anything is changed in it.
func connect(cfg config.ENUMServer) (console, soap.StatusResponse, error) {
	const patience = 15 * time.Second
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	c := console{cfg, node.NewOperatorClient(cfg.HTTP)}
	status, err := soap.Call(ctx, c.client, soap.Status, soap.StatusRequest{})
	switch {
	case errors.Is(err, syscall.ECONNREFUSED):
		err = fmt.Errorf("%w on %s; start it with epsfb-enum serve", errNotRunning, cfg.HTTP.Listen)
	case err != nil:
		err = fmt.Errorf("asking the server on %s: %w", cfg.HTTP.Listen, err)
	case status.Operator != cfg.Operator:
		err = fmt.Errorf("the server on %s is that of operator %q, not %s", cfg.HTTP.Listen, status.Operator, cfg.Operator)
	}
	return c, status, err
}

func request[In any](c console, op soap.Operation[In, soap.ChangeResponse], in In) (soap.ChangeResponse, error) {
	ctx, cancel := context.WithTimeout(context.Background(), requestTimeout)
	defer cancel()
	out, err := soap.Call(ctx, c.client, op, in)
	if err != nil {
		return out, fmt.Errorf("no result came from the server, so check whether the change was made: %w", err)
	}
	return out, out.Err()
}

// change makes one request, and prints what was done and which peers have it.
func change[In any](cfg config.ENUMServer, op soap.Operation[In, soap.ChangeResponse], in In, stdout io.Writer, done string) error {
	c, _, err := connect(cfg)
	if err != nil {
		return err
	}
	defer c.client.Close()
	out, err := request(c, op, in)
	if err != nil {
		return err
	}
	fmt.Fprintln(stdout, done)
	printDeliveries(stdout, out)
	return nil
}

func printDeliveries(w io.Writer, out soap.ChangeResponse) {
	for _, peer := range out.Peers {
		line := fmt.Sprintf("peer %s: %s", peer.Operator, peer.State)
		if peer.Reason != "" {
			line += " (" + peer.Reason + ")"
		}
		fmt.Fprintln(w, line)
	}
	for _, note := range out.Notes {
		fmt.Fprintln(w, "note:", note)
	}
}

const aboutRecords = "NUMBER is international, and is a block if it ends in *. In a URI, {number} is the number asked for, with its +.\n" +
	"Several URIs are preferred in the order given. The URI none says that the number has no record, even inside a block."

func addCommand(args []string, stdout, _ io.Writer) error {
	return setRecords(soap.Add, "added", args, stdout, cli.Help{
		Name: "add", About: "Add a number or block that this operator has no entry for.\n" + aboutRecords,
		Example: "epsfb-enum add --config epsfb-enum.yaml '+86139*' 'sip:{number}@ims.example.org'\n" +
			"epsfb-enum add --config epsfb-enum.yaml +8613900001111 'tel:{number};npdi;rn=+861301'",
	})
}

func modifyCommand(args []string, stdout, _ io.Writer) error {
	return setRecords(soap.Modify, "modified", args, stdout, cli.Help{
		Name: "modify", About: "Replace all the records of one of this operator's entries.\n" + aboutRecords,
		Example: "epsfb-enum modify --config epsfb-enum.yaml +8613900001111 'sip:{number}@ims2.example.org'",
	})
}

func setRecords(op soap.Operation[soap.DataRequest, soap.ChangeResponse], done string, args []string, stdout io.Writer, h cli.Help) error {
	h.Synopsis = "[--service SERVICE] [--order N] [--preference N] NUMBER URI..."
	flags := newConfigFlags(stdout, h)
	service := flags.String("service", "", "the ENUM `service`; without it, a sip URI has E2U+sip and a tel URI E2U+pstn:tel")
	order := flags.Uint("order", numbers.DefaultOrder, "the records' order, `n`")
	preference := flags.Uint("preference", numbers.PreferenceStep, "the first record's preference, `n`; each further one has 10 more")
	cfg, positional, err := flags.load(args, "NUMBER", "URI...")
	if err != nil {
		return err
	}
	key, err := recordfile.ParseNumber(positional[0])
	if err != nil {
		return err
	}
	entry := soap.Entry{Number: key.String()}
	for i, uri := range positional[1:] {
		rank := *preference + uint(i)*numbers.PreferenceStep
		switch {
		case max(*order, *preference, rank) > math.MaxUint16:
			return flags.UsageErrorf("--order and --preference go up to %d", math.MaxUint16)
		case strings.EqualFold(uri, numbers.None):
			entry.NoRecord = true
		default:
			entry.Records = append(entry.Records, soap.Record{URI: uri, Service: *service, Order: new(uint16(*order)), Preference: new(uint16(rank))})
		}
	}
	return change(cfg, op, soap.DataRequest{Entries: []soap.Entry{entry}}, stdout, done+" "+entry.Number)
}

func cancelCommand(args []string, stdout, _ io.Writer) error {
	cfg, positional, err := newConfigFlags(stdout, cli.Help{
		Name: "cancel", Synopsis: "NUMBER",
		About:   "Remove one of this operator's entries. A number then gets the records of its block, if it has one.",
		Example: "epsfb-enum cancel --config epsfb-enum.yaml +8613900001111",
	}).load(args, "NUMBER")
	if err != nil {
		return err
	}
	key, err := recordfile.ParseNumber(positional[0])
	if err != nil {
		return err
	}
	return change(cfg, soap.Cancel, soap.DataRequest{Entries: []soap.Entry{{Number: key.String()}}}, stdout, "cancelled "+key.String())
}

func enrolCommand(args []string, stdout, _ io.Writer) error {
	return setMembership(soap.Enrol, "stored the enrolment with", args, stdout, cli.Help{
		Name:    "enrol",
		About:   "Exchange profiles with a peer, and send it each change from now on. Each server must list the other in its peers.",
		Example: "epsfb-enum enrol --config epsfb-enum.yaml b",
	})
}

func leaveCommand(args []string, stdout, _ io.Writer) error {
	return setMembership(soap.Leave, "ended the enrolment with", args, stdout, cli.Help{
		Name:    "leave",
		About:   "End the enrolment with a peer. Each server deletes the other's profile.",
		Example: "epsfb-enum leave --config epsfb-enum.yaml b",
	})
}

func setMembership(op soap.Operation[soap.NodeRequest, soap.ChangeResponse], done string, args []string, stdout io.Writer, h cli.Help) error {
	h.Synopsis = "OPERATOR"
	cfg, positional, err := newConfigFlags(stdout, h).load(args, "OPERATOR")
	if err != nil {
		return err
	}
	return change(cfg, op, soap.NodeRequest{Operator: positional[0]}, stdout, done+" "+positional[0])
}
