package sipfwd

import (
	"maps"
	"slices"
	"sync"
)

// transactionKey tells a CANCEL from the INVITE whose id it shares.
type transactionKey struct {
	id     transactionID
	cancel bool
}

func (m *Message) key() transactionKey { return transactionKey{m.id, m.method == "CANCEL"} }

// transactionTable's lock is taken last, and nothing is called under it.
type transactionTable struct {
	mu    sync.Mutex
	byKey map[transactionKey]*transaction
}

func (t *transactionTable) find(key transactionKey) *transaction {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.byKey[key]
}

// add reports false if the key is taken or the table is full.
func (t *transactionTable) add(tx *transaction) bool {
	t.mu.Lock()
	full := len(t.byKey) >= withReserve(tx.proxy.opts.MaxTransactions, tx.emergency)
	tx.listed = !full && t.byKey[tx.key] == nil
	if tx.listed {
		t.byKey[tx.key] = tx
	}
	t.mu.Unlock()
	if full {
		tx.proxy.note(faultTableFull, tx.from.side, nil)
	}
	return tx.listed
}

func (t *transactionTable) remove(tx *transaction) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.byKey[tx.key] == tx {
		delete(t.byKey, tx.key)
	}
}

func (t *transactionTable) size() int {
	t.mu.Lock()
	defer t.mu.Unlock()
	return len(t.byKey)
}

func (t *transactionTable) all() []*transaction {
	t.mu.Lock()
	defer t.mu.Unlock()
	return slices.Collect(maps.Values(t.byKey))
}
