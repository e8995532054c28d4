# This file has not been built or run.
#
#   docker build --build-arg VERSION=1.2.0 -t epsfb:1.2.0 .
#   docker run --rm epsfb:1.2.0 demo
#   docker run --rm --entrypoint /usr/bin/epsfb-enum epsfb:1.2.0 demo

FROM golang:1.26 AS build
ARG GOPROXY
WORKDIR /src
COPY go.mod go.sum ./
RUN go mod download
COPY . .
ARG VERSION=devel
RUN CGO_ENABLED=0 go build -trimpath -ldflags "-s -w -X epsfb/internal/ops/version.release=${VERSION}" -o /out/ ./cmd/epsfb ./cmd/epsfb-enum
# The demo writes its cell map to a temporary folder.
RUN mkdir -p /root-fs && mkdir -m 1777 /root-fs/tmp

FROM scratch
COPY --from=build /root-fs/ /
COPY --from=build /etc/ssl/certs/ca-certificates.crt /etc/ssl/certs/
COPY --from=build /out/epsfb /out/epsfb-enum /usr/bin/
USER 65532:65532
ENTRYPOINT ["/usr/bin/epsfb"]
# The image has no configuration, so that it can never route calls by the made-up sample map.
CMD ["run", "--config", "/etc/epsfb/epsfb.yaml"]
