package sidecar

import (
	"errors"
	"fmt"
	"os"
	"sync/atomic"

	"go.uber.org/zap"

	"epsfb/cellmap"
	"epsfb/internal/config"
	"epsfb/internal/state"
	"epsfb/internal/state/home"
)

// The files that this package hands over.
const (
	// MapFile is the snapshot of the cell map that the next program will serve.
	MapFile     = "cell map"
	journalFile = "journal"
	httpFile    = "http "  // and the address
	lockFile    = "state " // and the directory
)

// keeper holds the stored state. Whatever goes wrong with it is logged and counted, and the sidecar goes on without it.
type keeper struct {
	cfg     config.State
	log     *zap.Logger
	journal *state.Journal
	home    *home.Home // nil without a usable state.dir
	// survivesCrash is set if the next start would find the journal. Otherwise it is on only for a handover.
	survivesCrash atomic.Bool
	file          *os.File // of a journal that survives a crash; once the keeper is open, only mend uses it
}

func openKeeper(cfg config.Config, parcel *state.Parcel, log *zap.Logger) *keeper {
	k := &keeper{cfg: cfg.State, log: log}
	k.journal = state.New(state.Options{
		Identity: cfg.Rx.OriginHost + " " + cfg.SIP.Access.Listen.String(),
		MaxSize:  int64(cfg.State.MaxSizeMB) << 20, MaxAge: cfg.State.MaxAge,
		Report: func(f state.Fault, err error) {
			log.Warn("stored state has a fault", zap.Stringer("kind", f), zap.Error(err))
		},
	})
	k.openHome(parcel)
	file, open := parcel.File(journalFile), k.journal.Inherit
	if file == nil && k.home != nil {
		file, open = k.earlierJournal(), k.journal.Open
	}
	if file != nil {
		atHome := k.home != nil && k.home.Holds(file)
		k.fault(open(file))
		k.file = file
		k.survivesCrash.Store(atHome && k.journal.On())
	}
	if k.home != nil && !k.survivesCrash.Load() {
		k.fault(k.moveJournalHome())
	}
	if k.survivesCrash.Load() && !home.InMemory(k.home.MemoryDir()) {
		log.Warn("the journal is on a disk, which can delay calls; set state.memory_dir to a tmpfs", zap.String("dir", k.home.MemoryDir()))
	}
	return k
}

// earlierJournal returns nil if no earlier process of this sidecar has left one.
func (k *keeper) earlierJournal() *os.File {
	file, err := k.home.Journal()
	k.fault(err)
	if file == nil || !k.journal.Rejects(file) {
		return file
	}
	_ = file.Close() // it was only read
	k.home.Disown()  // state.dir may be a copy of another sidecar's
	return nil
}

func (k *keeper) fault(err error) {
	if err != nil {
		k.journal.Fault(home.FaultOf(err), err)
	}
}

func (k *keeper) openHome(parcel *state.Parcel) {
	if k.cfg.Dir == "" {
		return
	}
	var err error
	if k.home, err = home.Adopt(k.cfg.Dir, k.cfg.MemoryDir, parcel.File(lockFile+k.cfg.Dir)); err != nil {
		k.fault(fmt.Errorf("state.dir cannot be used: %w", err))
	}
}

// moveJournalHome gives the journal a new file in its home, with the records that it has.
func (k *keeper) moveJournalHome() error {
	file, err := k.home.NewJournal()
	if err != nil {
		return fmt.Errorf("no journal can be kept: %w", err)
	}
	if k.journal.On() {
		err = k.journal.Move(file)
	} else {
		err = k.journal.Begin(file)
	}
	k.file = file
	k.survivesCrash.Store(err == nil)
	return err
}

// mend keeps the calls safe from a crash after someone has removed state.dir or the journal. It may wait for a disk.
// It reports whether it has made them anew.
func (k *keeper) mend() bool {
	if !k.survivesCrash.Load() {
		return false
	}
	err := k.home.Claim()
	intact := err == nil && k.home.Holds(k.file)
	if intact || !k.journal.On() {
		return false
	}
	k.journal.Fault(state.Damaged, errors.New("state.dir or the journal was removed while in use, and is made anew"))
	if err == nil {
		err = k.moveJournalHome()
	}
	k.fault(err)
	k.survivesCrash.Store(err == nil)
	return err == nil
}

// turnOn readies the journal for a handover, and reports whether it was off.
func (k *keeper) turnOn() (wasOff bool, err error) {
	if k.journal.On() {
		return false, nil
	}
	k.survivesCrash.Store(false)
	file, err := state.MemoryFile("journal")
	if err != nil {
		return true, err
	}
	return true, k.journal.Begin(file)
}

// turnOffAfterHandover turns off a journal that was on only for a handover.
func (k *keeper) turnOffAfterHandover() {
	if !k.survivesCrash.Load() {
		k.journal.Discard()
	}
}

// lastGoodMap returns nil if there is none.
func (k *keeper) lastGoodMap() *cellmap.Map {
	if k.home == nil {
		return nil
	}
	m, err := k.home.Map()
	k.fault(err)
	return m
}

func (k *keeper) saveMap(m *cellmap.Map) {
	if k.home != nil {
		k.fault(k.home.SaveMap(m))
	}
}

func (k *keeper) detach(parcel *state.Parcel) {
	give := func(name string, file *os.File) { k.fault(errors.Join(parcel.Give(name, file), file.Close())) }
	if file := k.journal.Detach(); file != nil {
		give(journalFile, file)
	}
	if k.home != nil {
		give(lockFile+k.cfg.Dir, k.home.Lock())
	}
}

// close leaves the journal for the next start, unless it has nothing to tell.
func (k *keeper) close(idle bool) {
	k.journal.Close()
	if k.home == nil {
		return
	}
	if idle {
		k.home.RemoveJournal()
	}
	k.home.Close()
}
