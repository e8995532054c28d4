package node

import (
	"context"
	"sync"
	"time"

	"epsfb/internal/enum/numbers"
	"epsfb/internal/enum/soap"
	"epsfb/internal/enum/store"
)

const (
	maxImports = 8
	// importPatience is how long an import waits for its next piece before it is dropped.
	importPatience = time.Minute
)

// imports holds the imports whose last piece has not come. They are only in memory, since none has been acknowledged.
type imports struct {
	mu   sync.Mutex
	open map[string]*openImport
}

type openImport struct {
	table  numbers.Builder
	pieces uint64
	expiry *time.Timer
}

// add returns the whole table with the last piece, and nil before. A fault drops the import.
func (s *imports) add(in soap.ImportRequest) (*numbers.Table, error) {
	entries, err := soap.Unpack(in.Entries)
	s.mu.Lock()
	defer s.mu.Unlock()
	current, known := s.open[in.ImportID]
	if known {
		current.expiry.Stop()
		delete(s.open, in.ImportID)
	} else {
		current = new(openImport)
	}
	switch {
	case err != nil:
		return nil, err
	case in.Piece != current.pieces:
		return nil, soap.Refuse(soap.OutOfOrder, "piece %d of the import came when piece %d was due; nothing was imported, so begin again", in.Piece, current.pieces)
	case len(s.open) >= maxImports:
		return nil, soap.Refuse(soap.ServerError, "%d other imports are in progress; try again in a minute", len(s.open))
	}
	for _, e := range entries {
		if err := current.table.Add(e); err != nil {
			return nil, soap.Refuse(soap.Invalid, "%s: %v from piece to piece", e.Key, err)
		}
	}
	if in.Last {
		return current.table.Table(), nil
	}
	current.pieces++
	current.expiry = time.AfterFunc(importPatience, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		delete(s.open, in.ImportID)
	})
	if s.open == nil {
		s.open = map[string]*openImport{}
	}
	s.open[in.ImportID] = current
	return nil, nil
}

func (n *Node) importPiece(ctx context.Context, in soap.ImportRequest) (soap.ChangeResponse, error) {
	imported, err := n.imports.add(in)
	if imported == nil {
		return soap.ChangeResponse{}, err
	}
	defer releaseAfterBulk(imported.Numbers() + imported.Blocks())
	return n.commit(ctx, store.Add, func(d *draft) error {
		d.apply(imported.All())
		if in.Replace {
			d.apply(func(yield func(numbers.Entry) bool) {
				for e := range d.before.All() {
					if _, named := imported.Get(e.Key); !named && !yield(numbers.Entry{Key: e.Key}) {
						return
					}
				}
			})
		}
		return nil
	})
}
