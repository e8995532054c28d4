package node

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"time"

	"go.uber.org/zap"

	"epsfb/internal/enum/dnsserver"
	"epsfb/internal/enum/soap"
	"epsfb/internal/enum/store"
)

// ZonePath is where the O&M system gets the zone as a master file.
const ZonePath = "/zone"

const shutdownWait = 5 * time.Second

func (n *Node) serveHTTP(ctx context.Context, listener net.Listener) {
	server := &http.Server{
		Handler:           n.routes(),
		ReadHeaderTimeout: 5 * time.Second,
		ReadTimeout:       callTimeout,
		WriteTimeout:      10 * time.Minute, // the last piece of a large import takes long
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    32 << 10,
		ErrorLog:          zap.NewStdLog(n.log),
		BaseContext:       func(net.Listener) context.Context { return ctx },
	}
	if own := n.cfg.HTTP.TLS; own != nil {
		// Each peer has its own authorities and name, so its certificate is verified with its request.
		listener = tls.NewListener(listener, &tls.Config{Certificates: own.Certificates, ClientAuth: tls.RequestClientCert, MinVersion: tls.VersionTLS12})
	}
	n.running.Go(func() {
		if err := server.Serve(listener); !errors.Is(err, http.ErrServerClosed) {
			n.log.Error("the HTTP server stopped", zap.Error(err))
		}
	})
	<-ctx.Done()
	grace, cancel := context.WithTimeout(context.Background(), shutdownWait)
	defer cancel()
	if server.Shutdown(grace) != nil {
		server.Close()
	}
}

func (n *Node) routes() http.Handler {
	mux := http.NewServeMux()
	// The store is loaded before the port opens, so a server that answers is ready.
	for _, probe := range []string{"/healthz", "/readyz"} {
		mux.HandleFunc("GET "+probe, func(w http.ResponseWriter, _ *http.Request) { _, _ = io.WriteString(w, "ok\n") })
	}
	for _, path := range []string{"/wsdl", soap.I1.Path(), soap.I4.Path()} { // tools ask for /i4?wsdl
		mux.HandleFunc("GET "+path, serveWSDL)
	}
	mux.Handle("GET /metrics", n.metricsHandler())
	mux.Handle("GET "+ZonePath, n.guard(n.admitOperator, http.HandlerFunc(n.serveZone)))
	mux.Handle("POST "+soap.I4.Path(), n.guard(n.admitOperator, n.dispatch(soap.I4, n.i4())))
	mux.Handle("POST "+soap.I1.Path(), n.guard(n.admitAnyPeer, n.dispatch(soap.I1, n.i1())))
	return mux
}

func serveWSDL(w http.ResponseWriter, r *http.Request) {
	scheme := "http://"
	if r.TLS != nil {
		scheme = "https://"
	}
	w.Header().Set("Content-Type", soap.ContentType)
	_ = soap.WriteWSDL(w, scheme+r.Host) // fails only if the client has gone
}

func (n *Node) serveZone(w http.ResponseWriter, _ *http.Request) {
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(time.Hour)) // net/http supports it
	w.Header().Set("Content-Type", "text/dns")
	if err := dnsserver.NewZone(n.cfg).Export(w, n.view()); err != nil {
		panic(http.ErrAbortHandler) // so that the client cannot take a part for the whole
	}
}

// endpoint serves one operation. An error from it means that the request was not carried out.
type endpoint struct {
	requestName string
	serve       func(*http.Request, *soap.Message) (response []byte, err error)
}

func (n *Node) i4() []endpoint {
	data := func(kind store.Kind) func(context.Context, soap.DataRequest) (soap.ChangeResponse, error) {
		return func(ctx context.Context, in soap.DataRequest) (soap.ChangeResponse, error) {
			return n.changeData(ctx, kind, in)
		}
	}
	return []endpoint{
		fromOperator(soap.Enrol, n.enrol),
		fromOperator(soap.Leave, n.leave),
		fromOperator(soap.Add, data(store.Add)),
		fromOperator(soap.Modify, data(store.Modify)),
		fromOperator(soap.Cancel, data(store.Cancel)),
		fromOperator(soap.Import, n.importPiece),
		fromOperator(soap.Status, func(context.Context, soap.StatusRequest) (soap.StatusResponse, error) { return n.Status(), nil }),
	}
}

func (n *Node) i1() []endpoint {
	endpoints := []endpoint{
		fromPeer(n, soap.PeerEnrol, (*link).receiveEnrol),
		fromPeer(n, soap.PeerLeave, (*link).receiveLeave),
		fromPeer(n, soap.PeerCheck, (*link).receiveCheck),
		fromPeer(n, soap.PeerFetch, (*link).receiveFetch),
	}
	for kind, op := range broadcasts {
		endpoints = append(endpoints, fromPeer(n, op, func(l *link, in soap.ChangeRequest) (soap.PeerResponse, error) { return l.receiveChange(kind, in) }))
	}
	return endpoints
}

type request interface{ Head() soap.Request }

type peerRequest interface {
	request
	Parties() soap.PeerRequest
}

type response[Out any] interface {
	*Out
	Outcome() *soap.Result
}

func fromOperator[In request, Out any, P response[Out]](op soap.Operation[In, Out], handle func(context.Context, In) (Out, error)) endpoint {
	return endpoint{op.RequestName, func(r *http.Request, m *soap.Message) ([]byte, error) {
		in, err := soap.Decode[In](m)
		if err != nil {
			return nil, err
		}
		out, err := handle(r.Context(), in)
		*P(&out).Outcome() = result(in.Head(), err)
		return soap.Encode(op.ResponseName, out)
	}}
}

func fromPeer[In peerRequest, Out any, P response[Out]](n *Node, op soap.Operation[In, Out], handle func(*link, In) (Out, error)) endpoint {
	return endpoint{op.RequestName, func(r *http.Request, m *soap.Message) ([]byte, error) {
		in, err := soap.Decode[In](m)
		if err != nil {
			return nil, err
		}
		l, err := n.admitSender(r, in.Parties())
		if err != nil {
			return nil, err
		}
		out, err := handle(l, in)
		*P(&out).Outcome() = result(in.Head(), err)
		return soap.Encode(op.ResponseName, out)
	}}
}

func result(to soap.Request, err error) soap.Result {
	r := soap.Result{TransactionID: to.TransactionID, Code: soap.OK}
	if refusal, ok := errors.AsType[*soap.Refusal](err); ok {
		r.Code, r.Reason = refusal.Code, refusal.Reason
	} else if err != nil {
		r.Code, r.Reason = soap.ServerError, err.Error()
	}
	return r
}

func (n *Node) dispatch(on soap.Interface, endpoints []endpoint) http.Handler {
	serve := func(r *http.Request) ([]byte, error) {
		m, err := soap.Read(r.Body)
		if err != nil {
			return nil, err
		}
		for _, e := range endpoints {
			if e.requestName == m.Name() {
				return e.serve(r, m)
			}
		}
		return nil, fmt.Errorf("%.60q is not a request of %s", m.Name(), on)
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		response, err := serve(r)
		if err != nil {
			n.fault(w, r, err)
			return
		}
		w.Header().Set("Content-Type", soap.ContentType)
		_, _ = w.Write(response) // fails only if the client has gone
	})
}

func (n *Node) fault(w http.ResponseWriter, r *http.Request, err error) {
	status := http.StatusInternalServerError // SOAP 1.1 clause 6.2
	if d, ok := errors.AsType[*denial](err); ok {
		status = d.status
	} else if errors.Is(err, soap.ErrTooLarge) {
		status = http.StatusRequestEntityTooLarge
	}
	if status == http.StatusUnauthorized {
		w.Header()["Www-Authenticate"] = []string{`Basic realm="epsfb-enum"`, `Bearer realm="epsfb-enum"`}
	}
	n.log.Warn("refused an HTTP request", zap.String("route", r.Pattern), zap.String("client", r.RemoteAddr), zap.String("why", soap.Printable(err.Error())))
	w.Header().Set("Content-Type", soap.ContentType)
	w.WriteHeader(status)
	_, _ = w.Write(soap.EncodeFault(err.Error())) // fails only if the client has gone
}
