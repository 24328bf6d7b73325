// Package httpd runs an HTTP server with limits, optional TLS and a clean stop.
package httpd

import (
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/http"
	"time"
)

// A Server is a running HTTP server.
type Server struct {
	URL string

	server *http.Server
	done   chan error
}

// Start serves handler at addr. An address without a host is on loopback.
func Start(ctx context.Context, addr string, handler http.Handler) (*Server, error) {
	return StartTLS(ctx, addr, handler, nil)
}

// StartTLS is like Start, and serves HTTPS unless config is nil.
func StartTLS(ctx context.Context, addr string, handler http.Handler, config *tls.Config) (*Server, error) {
	host, port, err := net.SplitHostPort(addr)
	if err != nil {
		return nil, fmt.Errorf("%q is not an address such as 127.0.0.1:8080", addr)
	}
	if host == "" {
		host = "127.0.0.1"
	}
	l, err := new(net.ListenConfig).Listen(ctx, "tcp", net.JoinHostPort(host, port))
	if err != nil {
		return nil, err
	}
	s := &Server{URL: "http://" + l.Addr().String(), done: make(chan error, 1), server: &http.Server{
		Handler:           handler,
		ReadHeaderTimeout: 10 * time.Second,
		ReadTimeout:       30 * time.Second,
		WriteTimeout:      30 * time.Minute, // a large CRL on a slow line
		IdleTimeout:       2 * time.Minute,
		MaxHeaderBytes:    16 << 10,
		TLSConfig:         config,
	}}
	serve := s.server.Serve
	if config != nil {
		s.URL, serve = "https://"+l.Addr().String(), func(l net.Listener) error { return s.server.ServeTLS(l, "", "") }
	}
	go func() { s.done <- serve(l) }()
	return s, nil
}

// Wait serves until ctx ends, and then gives requests a moment to finish.
func (s *Server) Wait(ctx context.Context) error {
	select {
	case err := <-s.done:
		return err
	case <-ctx.Done():
	}
	ctx, cancel := context.WithTimeout(context.WithoutCancel(ctx), 3*time.Second)
	defer cancel()
	if err := s.server.Shutdown(ctx); !errors.Is(err, context.DeadlineExceeded) {
		return err
	}
	return s.Close()
}

// Close stops the server at once.
func (s *Server) Close() error { return s.server.Close() }
