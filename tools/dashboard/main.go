// Command dashboard writes epsfb's Grafana dashboard. It is a module of its own, so that the SDK stays out of the binary.
package main

import (
	"encoding/json"
	"fmt"
	"os"
)

//go:generate go run . ../../configs/grafana/dashboards/epsfb.json

func main() {
	if len(os.Args) != 2 || os.Args[1] == "" || os.Args[1][0] == '-' {
		fmt.Fprintln(os.Stderr, "Usage: dashboard FILE\n\nExample, from the top of the checkout:\n  go generate -C tools/dashboard")
		os.Exit(2)
	}
	data, err := render()
	if err == nil {
		err = os.WriteFile(os.Args[1], data, 0o644)
	}
	if err != nil {
		fmt.Fprintln(os.Stderr, "dashboard:", err)
		os.Exit(1)
	}
}

func render() ([]byte, error) {
	board, err := layout().Build()
	if err != nil {
		return nil, err
	}
	// Links to a panel name it by its id.
	for i, p := range board.Panels {
		if id := uint32(i + 1); p.Panel != nil {
			p.Panel.Id = &id
		} else {
			p.RowPanel.Id = id
		}
	}
	data, err := json.MarshalIndent(board, "", "  ")
	return append(data, '\n'), err
}
