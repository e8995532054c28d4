package state

import (
	"errors"
	"fmt"
	"iter"
	"net"
	"os"
	"strconv"
	"sync"
	"syscall"

	"golang.org/x/sys/unix"

	"epsfb/internal/state/record"
)

// Parcel is what one process hands to the next beside the journal: open files by name, and records. The zero value is
// empty, and so is a nil one, which is what an ordinary start has. It is safe for concurrent use.
type Parcel struct {
	mu      sync.Mutex
	files   []packedFile
	byName  map[string]int // into files
	records []Packed
}

type packedFile struct {
	name string
	fd   int // negative once taken
}

// Packed is a record in a Parcel.
type Packed struct {
	kind Kind
	data []byte
}

// Read fills in the values that fields names, and reports whether it could.
func (p Packed) Read(fields func(*record.Codec)) bool { return record.Read(p.data, fields) == nil }

// Add packs the record that fields describes.
func (p *Parcel) Add(kind Kind, fields func(*record.Codec)) {
	data := record.Append(nil, fields)
	p.mu.Lock()
	defer p.mu.Unlock()
	p.records = append(p.records, Packed{kind, data})
}

// Records yields the records of a kind, in the order in which they were added.
func (p *Parcel) Records(kind Kind) iter.Seq[Packed] {
	return func(yield func(Packed) bool) {
		if p == nil {
			return
		}
		p.mu.Lock()
		records := p.records
		p.mu.Unlock()
		for _, r := range records {
			if r.kind == kind && !yield(r) {
				return
			}
		}
	}
}

// Give packs a duplicate of a socket or file. The caller still closes its own, which no peer notices, but must not
// shut it down.
func (p *Parcel) Give(name string, file syscall.Conn) error {
	_, err := p.give(name, file)
	return err
}

// GiveConn is Give under a name of the Parcel's choice, for the connection's record.
func (p *Parcel) GiveConn(conn syscall.Conn) (name string, err error) { return p.give("", conn) }

func (p *Parcel) give(name string, file syscall.Conn) (string, error) {
	raw, err := file.SyscallConn()
	if err != nil {
		return "", err
	}
	var duplicate int
	var dupErr error
	err = raw.Control(func(fd uintptr) { duplicate, dupErr = unix.FcntlInt(fd, unix.F_DUPFD_CLOEXEC, 0) })
	if err = errors.Join(err, dupErr); err != nil {
		return "", fmt.Errorf("hand over a socket: %w", err)
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	if name == "" {
		name = "connection " + strconv.Itoa(len(p.files))
	}
	if p.byName == nil {
		p.byName = map[string]int{}
	}
	p.byName[name] = len(p.files)
	p.files = append(p.files, packedFile{name, duplicate})
	return name, nil
}

// File takes a file out of the Parcel. Like the three methods that follow, it returns nil if there is none.
func (p *Parcel) File(name string) *os.File {
	if p == nil {
		return nil
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	i, ok := p.byName[name]
	if !ok {
		return nil
	}
	fd := p.files[i].fd
	p.files[i].fd = -1
	delete(p.byName, name)
	return os.NewFile(uintptr(fd), name)
}

// TCPConn takes a connection.
func (p *Parcel) TCPConn(name string) *net.TCPConn {
	return socket[*net.TCPConn](p.File(name), net.FileConn)
}

// TCPListener takes a listener.
func (p *Parcel) TCPListener(name string) *net.TCPListener {
	return socket[*net.TCPListener](p.File(name), net.FileListener)
}

// UDPConn takes a UDP socket.
func (p *Parcel) UDPConn(name string) *net.UDPConn {
	return socket[*net.UDPConn](p.File(name), net.FilePacketConn)
}

func socket[T any, Opened interface{ Close() error }](file *os.File, open func(*os.File) (Opened, error)) (none T) {
	if file == nil {
		return none
	}
	defer file.Close() // open has made its own duplicate
	opened, err := open(file)
	if err != nil {
		return none
	}
	wanted, ok := any(opened).(T)
	if !ok {
		_ = opened.Close()
	}
	return wanted
}

// Close closes the files that nobody has taken.
func (p *Parcel) Close() {
	if p == nil {
		return
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, f := range p.files {
		if f.fd >= 0 {
			_ = unix.Close(f.fd)
		}
	}
	p.files, p.byName, p.records = nil, nil, nil
}

// SetInherited says whether the files stay open across an exec.
func (p *Parcel) SetInherited(inherited bool) error {
	flags := unix.FD_CLOEXEC
	if inherited {
		flags = 0
	}
	p.mu.Lock()
	defer p.mu.Unlock()
	var errs []error
	for _, f := range p.files {
		if f.fd >= 0 {
			_, err := unix.FcntlInt(uintptr(f.fd), unix.F_SETFD, flags)
			errs = append(errs, err)
		}
	}
	return errors.Join(errs...)
}

// Fields describes the Parcel as a record, which has meaning only in a process that has its files.
func (p *Parcel) Fields(c *record.Codec) {
	p.mu.Lock()
	defer p.mu.Unlock()
	record.List(c, 1, &p.files, func(f *packedFile, c *record.Codec) {
		record.Text(c, 1, &f.name)
		record.Int(c, 2, &f.fd)
	})
	record.List(c, 2, &p.records, func(r *Packed, c *record.Codec) {
		record.Int(c, 1, &r.kind)
		record.Bytes(c, 2, &r.data)
	})
	if !c.Reading() {
		return
	}
	p.byName = make(map[string]int, len(p.files))
	for i, f := range p.files {
		if f.fd >= 0 {
			p.byName[f.name] = i
		}
	}
}
