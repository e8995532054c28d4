package state

import (
	"encoding/binary"
	"errors"
	"fmt"
	"os"
	"runtime/debug"
	"time"
	"unsafe"

	"github.com/cespare/xxhash/v2"
	"golang.org/x/sys/unix"
)

// MaxDowntime is longer than any call or session is remembered.
const MaxDowntime = 48 * time.Hour

// Open turns the Journal on with the records that an earlier process left in file. It comes before any other use, and
// takes file over. What cannot be used is counted and wiped. An error means that the Journal is still off.
func (j *Journal) Open(file *os.File) error { return j.open(file, false) }

var errIdentity = errors.New("the journal is that of a sidecar with another rx.origin_host or sip.access.listen, and is not used")

// Rejects reports whether file is the journal of another sidecar, and counts that. Open would wipe it, and its owner may
// only be restarting.
func (j *Journal) Rejects(file *os.File) bool {
	const identityAt = unsafe.Offsetof(header{}.identity)
	var head [identityAt + 8]byte
	if _, err := file.ReadAt(head[:], 0); err != nil || string(head[:len(magic)]) != magic {
		return false
	}
	foreign := binary.LittleEndian.Uint64(head[identityAt:]) != xxhash.Sum64String(j.opts.Identity)
	if foreign {
		j.Fault(Foreign, errIdentity)
	}
	return foreign
}

// Inherit is Open for the file of a handover, which may have been kept under another identity.
func (j *Journal) Inherit(file *os.File) error { return j.open(file, true) }

func (j *Journal) open(file *os.File, anyIdentity bool) error {
	j.mu.Lock()
	defer j.unlock(debug.SetPanicOnFault(true))
	info, err := file.Stat()
	if err != nil {
		return errors.Join(err, file.Close())
	}
	size := min(info.Size(), MaxSize)
	if err := j.mapFile(file, size); err != nil {
		return err
	}
	if size == 0 {
		return j.wipe()
	}
	if fault, err := j.readHeader(size, anyIdentity); err != nil {
		j.Fault(fault, err)
		return j.wipe()
	}
	j.scan(int(size-headerSize) / chunkSize)
	j.unsettled = j.records.Load() > 0
	j.begin()
	return nil
}

// Begin turns the Journal on with an empty file, which it takes over. Each Part must then SaveAll.
func (j *Journal) Begin(file *os.File) error {
	j.mu.Lock()
	defer j.unlock(debug.SetPanicOnFault(true))
	j.closeFile()
	if err := j.mapFile(file, 0); err != nil {
		return err
	}
	return j.wipe()
}

// Move copies the records to file and goes on there. It takes file over. After an error it goes on where it was.
func (j *Journal) Move(file *os.File) error {
	j.mu.Lock()
	defer j.unlock(debug.SetPanicOnFault(true))
	if j.image == nil {
		return errors.Join(errors.New("the journal is off"), file.Close())
	}
	err := file.Truncate(0)
	if err == nil {
		_, err = file.WriteAt(j.image[:j.size.Load()], 0)
	}
	if err != nil {
		return errors.Join(err, file.Truncate(0), file.Close())
	}
	oldImage, oldFile := j.image, j.file
	if err := j.mapFile(file, j.size.Load()); err != nil {
		return err
	}
	_, _, _ = unix.Munmap(oldImage), oldFile.Truncate(0), oldFile.Close() // nothing needs it any more
	return nil
}

// mapFile maps all that the file may grow to, which costs only addresses.
func (j *Journal) mapFile(file *os.File, size int64) error {
	length := max(size, j.opts.MaxSize, headerSize)
	mapped, err := unix.Mmap(int(file.Fd()), 0, int(length), unix.PROT_READ|unix.PROT_WRITE, unix.MAP_SHARED)
	if err != nil {
		return errors.Join(fmt.Errorf("map %s: %w", file.Name(), err), file.Close())
	}
	j.file, j.image = file, mapped
	return nil
}

func (j *Journal) readHeader(size int64, anyIdentity bool) (Fault, error) {
	h := j.image.header()
	switch {
	case size < headerSize || string(h.magic[:]) != magic:
		return Damaged, errors.New("the journal has no valid header, and is not used")
	case h.format != Format:
		return Foreign, fmt.Errorf("the journal has format %d and this release reads format %d, so it is not used", h.format, Format)
	case !anyIdentity && h.identity != xxhash.Sum64String(j.opts.Identity):
		return Foreign, errIdentity
	}
	now, alive := time.Now(), time.Duration(h.alive.Load())
	downtime := time.Duration(now.UnixNano()-h.epoch.Load()) - alive
	if alive < 0 || downtime.Abs() > MaxDowntime {
		return Old, fmt.Errorf("the journal was last written %v ago, and is not used", downtime.Round(time.Second))
	}
	// A clock that was set back hides the downtime. The size of the step is then the best guess.
	j.downtime = downtime.Abs()
	j.epoch = now.Add(-alive - j.downtime)
	if j.Stale() {
		j.Fault(Old, fmt.Errorf("the journal was last written %v ago, so it serves only to end sessions", j.downtime.Round(time.Second)))
	}
	if (size-headerSize)%chunkSize != 0 {
		j.Fault(Damaged, errors.New("the journal is cut short; the records before the cut are used"))
	}
	return 0, nil
}

func (j *Journal) wipe() error {
	err := j.file.Truncate(0)
	if err == nil {
		err = reserve(j.file, 0, headerSize)
	}
	if err != nil {
		j.closeFile()
		return fmt.Errorf("make room for the journal: %w", err)
	}
	j.beat()
	j.begin()
	return nil
}

func (j *Journal) begin() {
	h := j.image.header()
	h.format, h.identity = Format, xxhash.Sum64String(j.opts.Identity)
	copy(h.magic[:], magic)
	j.size.Store(int64(chunkStart(len(j.classes))))
	j.on.Store(true)
}

// ReadyToDetach does most of the work of Detach ahead, in steps between which records are written: it takes the pages of
// the file out of this process's page tables. They stay in the file, and come back when they are used.
func (j *Journal) ReadyToDetach() {
	const step = 1 << 20
	for at, more := 0, true; more; at += step {
		j.mu.Lock()
		if more = at+step <= min(int(j.size.Load()), len(j.image)); more {
			_ = unix.Madvise(j.image[at:at+step], unix.MADV_DONTNEED) // at worst Detach takes longer
		}
		j.mu.Unlock()
	}
}

// Close turns the Journal off, and leaves the records in its file.
func (j *Journal) Close() {
	if file := j.Detach(); file != nil {
		_ = file.Close() // nothing is buffered
	}
}

// Detach turns the Journal off and returns its file, or nil.
func (j *Journal) Detach() *os.File {
	j.Beat()
	j.mu.Lock()
	defer j.mu.Unlock()
	file := j.file
	j.file = nil
	j.closeFile()
	return file
}

func (j *Journal) closeFile() {
	j.on.Store(false)
	if j.image != nil {
		_ = unix.Munmap(j.image) // it fails only for what is not mapped
	}
	if j.file != nil {
		_ = j.file.Close()
	}
	j.file, j.image, j.classes, j.dormitory = nil, nil, nil, dormitory{}
	j.era++
	clear(j.free[:])
	j.records.Store(0)
	j.size.Store(0)
	for kind := range j.sleeping {
		j.sleeping[kind].Store(0)
	}
}

// Discard turns the Journal off, and empties its file.
func (j *Journal) Discard() {
	if file := j.Detach(); file != nil {
		_, _ = file.Truncate(0), file.Close() // at worst a later start finds records that are too old
	}
}
