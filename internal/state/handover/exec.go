package handover

import (
	"errors"
	"fmt"
	"io"
	"os"
	"os/signal"
	"runtime/pprof"
	"syscall"

	"golang.org/x/sys/unix"

	"epsfb/internal/state"
	"epsfb/internal/state/record"
)

// parcelVariable holds "PID:FD", where FD is a file with the parcel. The process id keeps a program that merely inherits
// the environment from taking it.
const parcelVariable = "EPSFB_HANDOVER"

// Exec carries on as b, with the same arguments. It returns only if that fails. The parcel is then whole, and the caller
// must ask for SIGHUP and SIGUSR2 again.
func Exec(b Binary, parcel *state.Parcel) error {
	file, err := state.MemoryFile("parcel")
	if err != nil {
		return err
	}
	defer file.Close()
	if _, err := file.Write(record.Append(nil, parcel.Fields)); err != nil {
		return err
	}
	_, err = unix.FcntlInt(file.Fd(), unix.F_SETFD, 0)
	if err = errors.Join(err, parcel.SetInherited(true)); err == nil {
		// Until the next program has its handlers, each of these signals would end the process.
		pprof.StopCPUProfile()
		signal.Ignore(syscall.SIGHUP, syscall.SIGUSR2)
		environment := append(os.Environ(), fmt.Sprintf("%s=%d:%d", parcelVariable, os.Getpid(), file.Fd()))
		err = syscall.Exec(b.Path, append([]string{b.Path}, os.Args[1:]...), environment)
	}
	return errors.Join(b.errorf("cannot be executed: %w", err), parcel.SetInherited(false))
}

// Inherited returns the parcel of the program that executed this one, or nil.
func Inherited() (*state.Parcel, error) {
	var pid, fd int
	_, err := fmt.Sscanf(os.Getenv(parcelVariable), "%d:%d", &pid, &fd)
	_ = os.Unsetenv(parcelVariable)
	if err != nil || pid != os.Getpid() {
		return nil, nil // an ordinary start
	}
	file := os.NewFile(uintptr(fd), "parcel")
	defer file.Close()
	data, err := io.ReadAll(io.NewSectionReader(file, 0, state.MaxSize))
	parcel := new(state.Parcel)
	if err == nil {
		err = record.Read(data, parcel.Fields)
	}
	if err == nil {
		err = parcel.SetInherited(false)
	}
	if err != nil {
		return nil, fmt.Errorf("what was handed over cannot be read: %w", err)
	}
	return parcel, nil
}
