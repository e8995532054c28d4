// Package e2e tests the whole sidecar through its sockets. Most tests script the P-CSCF, the PCF and the core message by
// message, so they read like ladder diagrams; the rest place many calls through the simulated network.
package e2e
