package soap

import (
	"bytes"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/url"
	"time"
)

const connectTimeout = 5 * time.Second

// Client calls one server.
type Client struct {
	base, token string
	http        http.Client
}

// NewClient returns a client of the server at a URL without the interface's path. It uses no proxy and follows no
// redirect, so that the token goes nowhere else.
func NewClient(base, token string, security *tls.Config) *Client {
	return &Client{base: base, token: token, http: http.Client{
		Transport: &http.Transport{
			DialContext:     (&net.Dialer{Timeout: connectTimeout}).DialContext,
			TLSClientConfig: security, TLSHandshakeTimeout: connectTimeout, IdleConnTimeout: time.Minute,
		},
		CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse },
	}}
}

// Close ends the connections that are kept open.
func (c *Client) Close() { c.http.CloseIdleConnections() }

// ErrDenied means that the server did not accept the client's credentials, or its name.
var ErrDenied = errors.New("access was denied")

// Call sends a request. A response is no error, whatever its code.
func Call[In, Out any](ctx context.Context, c *Client, op Operation[In, Out], in In) (out Out, err error) {
	body, err := Encode(op.RequestName, in)
	if err != nil {
		return out, err
	}
	request, err := http.NewRequestWithContext(ctx, http.MethodPost, c.base+op.Interface.Path(), bytes.NewReader(body))
	if err != nil {
		return out, err
	}
	request.Header.Set("Content-Type", ContentType)
	request.Header.Set("SOAPAction", `"`+op.Name+`"`)
	response, err := c.do(request)
	if err != nil {
		return out, err
	}
	defer response.Body.Close()
	m, err := Read(response.Body)
	if err != nil {
		return out, fmt.Errorf("reading the response: %w", err)
	}
	if m.Name() != op.ResponseName {
		return out, fmt.Errorf("the response is %.60q, not %s", m.Name(), op.ResponseName)
	}
	return Decode[Out](m)
}

// Download copies a page to w.
func (c *Client) Download(ctx context.Context, path string, w io.Writer) error {
	request, err := http.NewRequestWithContext(ctx, http.MethodGet, c.base+path, nil)
	if err != nil {
		return err
	}
	response, err := c.do(request)
	if err != nil {
		return err
	}
	defer response.Body.Close()
	_, err = io.Copy(w, response.Body)
	return err
}

// do returns a response only if its status is 200.
func (c *Client) do(request *http.Request) (*http.Response, error) {
	if c.token != "" {
		request.Header.Set("Authorization", "Bearer "+c.token)
	}
	response, err := c.http.Do(request)
	if failure, ok := errors.AsType[*url.Error](err); ok {
		return nil, failure.Err
	}
	if err != nil || response.StatusCode == http.StatusOK {
		return response, err
	}
	defer response.Body.Close()
	reason := fmt.Sprint("HTTP status ", response.StatusCode)
	if response.Header.Get("Content-Type") == ContentType {
		if _, fault := Read(response.Body); fault != nil {
			reason = fault.Error()
		}
	}
	if response.StatusCode == http.StatusUnauthorized || response.StatusCode == http.StatusForbidden {
		return nil, fmt.Errorf("%w: %s", ErrDenied, reason)
	}
	return nil, fmt.Errorf("%s answered: %s", c.base, reason)
}
