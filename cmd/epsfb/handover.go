package main

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/config"
	"epsfb/internal/ops/redact"
	"epsfb/internal/ops/version"
	"epsfb/internal/sidecar"
	"epsfb/internal/state"
	"epsfb/internal/state/handover"
)

// logPatience is how long messages may wait for the reader of the log, before an exec.
const logPatience = 10 * time.Millisecond

// checkTries allows for the watcher's reload of a map that was changed together with the configuration.
const checkTries = 3

// reloadPatience is how long a handover waits for a reload. One that hangs, as on a dead mount, must not keep it from
// applying a configuration that names other files.
const reloadPatience = 30 * time.Second

var (
	errStopping    = errors.New("epsfb is stopping")
	errMapReloaded = errors.New("the map was reloaded during each check; ask again")
)

// serveControl serves `epsfb reload` until the function that it returns is called.
func (s *service) serveControl() (stop func()) {
	listener, err := handover.ListenControl()
	if err != nil {
		if !errors.Is(err, errors.ErrUnsupported) {
			s.log.Load().Warn("epsfb reload cannot reach this process; signals still work", zap.Error(err))
		}
		return func() {}
	}
	routes := http.NewServeMux()
	routes.Handle("POST "+handover.Route, s.requests)
	server := &http.Server{Handler: routes, ReadTimeout: 10 * time.Second}
	go func() { _ = server.Serve(listener) }() // it ends with Close
	return func() { _ = server.Close() }
}

// serveRequest does not return from a handover that works. It fails only if no sidecar is running any more.
func (s *service) serveRequest(running context.Context, request handover.Request) error {
	car := s.sidecar.Load()
	if request.IfChanged && !s.binary.Changed() && !car.ConfigChanged() {
		go func() { // as on SIGHUP, a stop does not wait for it
			if err := car.Reload(false); err != nil {
				request.Answer(http.StatusInternalServerError, "the old map stays in service: "+redact.Lines(err.Error()))
				return
			}
			car.ForgetRefusal()
			request.Answer(http.StatusOK, "reloaded the map; the binary and the configuration have not changed")
		}()
		return nil
	}
	s.log.Load().Info("handover begun", zap.String("binary", s.binary.Path))
	next, err := s.prepare(running)
	if err != nil {
		s.refuse(request, err)
		return nil
	}
	defer next.Close()

	parcel := new(state.Parcel)
	request.Pack(parcel)
	car.Detach(parcel)
	s.requests.TurnAway()
	s.log.Load().flush(logPatience)
	// If the exec closed the old map, messages would wait while its memory is freed.
	err = errors.Join(parcel.Give(sidecar.MapFile, next.NewMap), parcel.Give("old map", next.OldMap))
	if running.Err() != nil { // the next program would not know of the signal
		err = errStopping
	}
	if err == nil {
		err = handover.Exec(next.Binary, parcel)
	}

	// There was no exec, so this program takes over from itself.
	s.catchSignals()
	s.openLog()
	_ = parcel.File(sidecar.MapFile).Close()
	_ = parcel.Give(sidecar.MapFile, next.OldMap) // without it the files are read
	request = handover.Unpack(parcel)
	if startErr := s.start(parcel); startErr != nil {
		return errors.Join(err, startErr)
	}
	s.refuse(request, err)
	return nil
}

// prepared is a handover that may go ahead. Until it is closed no reload starts, since the exec would undo it.
type prepared struct {
	*handover.Approval
	resumeReloads func()
}

func (p prepared) Close() {
	p.resumeReloads()
	p.Approval.Close()
}

// prepare does all that can be done while calls flow.
func (s *service) prepare(running context.Context) (next prepared, err error) {
	for range checkTries {
		if next, err = s.prepareOnce(running); !errors.Is(err, errMapReloaded) {
			break
		}
	}
	return next, err
}

func (s *service) prepareOnce(running context.Context) (prepared, error) {
	car := s.sidecar.Load()
	checked, serving := config.SourceOf(s.cfg.Source.Path), car.Map()
	approval, err := handover.Check(running, s.binary, s.cfg, serving)
	if err != nil {
		if car.Map() != serving { // a forced reload may have lifted the objection
			err = errMapReloaded
		}
		return prepared{}, err
	}
	if err = car.Prepare(running); err == nil {
		handover.ReadyMemory(running, car.AwaitCalm)
	}
	patient, cancel := context.WithTimeout(running, reloadPatience)
	defer cancel()
	next := prepared{approval, car.HoldReloads(patient)}
	switch {
	case err != nil:
	case running.Err() != nil:
		err = errStopping
	case car.Map() != serving: // the map of the check may be older, and would undo that reload
		err = errMapReloaded
	case next.Binary.Changed():
		err = fmt.Errorf("%s changed during the check; ask again", next.Binary.Path)
	case config.SourceOf(checked.Path) != checked:
		err = fmt.Errorf("%s changed during the check; ask again", checked.Path)
	case next.GivesUp != "" && car.Calls() > 0:
		err = fmt.Errorf("the new configuration gives up %s, which would strand the calls in progress; put the old file back, "+
			"and change it when the P-CSCF has been drained", next.GivesUp)
	default:
		return next, nil
	}
	next.Close()
	return prepared{}, err
}

func (s *service) refuse(request handover.Request, err error) {
	s.sidecar.Load().HandoverRefused(err)
	s.log.Load().Error("handover refused; this process goes on as it was", zap.Error(err))
	request.Answer(http.StatusInternalServerError, "the running sidecar goes on as it was: "+redact.Lines(err.Error()))
}

func (s *service) handedOver(request handover.Request) {
	pause := s.sidecar.Load().HandoverDone().Round(100 * time.Microsecond)
	s.log.Load().Info("handover done", zap.String("version", version.String()), zap.Duration("pause", pause))
	answer := fmt.Sprintf("handed over to %s; the pause was %v", version.String(), pause)
	if former := s.sidecar.Load().FormerSIPAddresses(); former != "" {
		const warning = "a SIP address has changed, and any registration or call from before is still routed to the old one"
		s.log.Load().Warn(warning, zap.String("old", former))
		answer += "\nwarning: " + warning + ", " + former
	}
	request.Answer(http.StatusOK, answer)
}
