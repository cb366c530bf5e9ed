/* The SANE standard's rules for a scan, and what saned and the other frontends add to them. */
#include "frontend.h"

#include <fcntl.h>
#include <poll.h>

#define GUARD 64
#define UNTOUCHED 0xa5

static SANE_Parameters frame;
static Digest expected;

static bool is_readable(int fd, int milliseconds)
{
    struct pollfd wanted = {.fd = fd, .events = POLLIN};
    return poll(&wanted, 1, milliseconds) == 1 && wanted.revents == POLLIN;
}

static void check_read_fails(SANE_Handle handle, SANE_Status wanted)
{
    SANE_Int length = 7;
    REQUIRE(sane_read(handle, (SANE_Byte[8]){0}, 8, &length) == wanted && length == 0);
}

/* With a size of 0, each read has another. */
static void check_reads_of(SANE_Handle handle, int size)
{
    int room = (size ? size : 3000) + 2 * GUARD;
    SANE_Byte *buffer = memset(malloc(room), UNTOUCHED, room), *data = buffer + GUARD;
    Digest digest = {0};
    SANE_Status status;
    EXPECT(GOOD, sane_start(handle));
    do {
        SANE_Int most = size ? size : 1 + rand() % 3000, length = -1;
        status = sane_read(handle, data, most, &length);
        REQUIRE(status == SANE_STATUS_GOOD ? length > 0 && length <= most : length == 0);
        add(&digest, data, length);
        memset(data, UNTOUCHED, length);
        REQUIRE(buffer[0] == UNTOUCHED && !memcmp(buffer, buffer + 1, room - 1));
    } while (status == SANE_STATUS_GOOD);
    EXPECT(EOF, status);
    REQUIRE(same(digest, expected));
    /* saned may have read a small frame to its end before its client asks. */
    SANE_Parameters after;
    EXPECT(GOOD, sane_get_parameters(handle, &after));
    REQUIRE(!memcmp(&after, &frame, sizeof frame));
    check_read_fails(handle, SANE_STATUS_EOF);
    sane_cancel(handle);
    free(buffer);
}

static void check_first_scan(SANE_Handle handle)
{
    SANE_Int fd, dpi, option = find_option(handle, "resolution", strlen("resolution"));
    const SANE_Device **devices;
    check_read_fails(handle, SANE_STATUS_INVAL);
    EXPECT(INVAL, sane_set_io_mode(handle, SANE_FALSE));
    EXPECT(INVAL, sane_get_select_fd(handle, &fd));
    sane_cancel(handle);

    EXPECT(GOOD, sane_start(handle));
    EXPECT(GOOD, sane_set_io_mode(handle, SANE_FALSE));
    EXPECT(GOOD, sane_get_parameters(handle, &frame));
    int channels = frame.format == SANE_FRAME_RGB ? 3 : 1;
    REQUIRE(frame.last_frame && frame.format <= SANE_FRAME_RGB);
    REQUIRE(frame.bytes_per_line == (frame.pixels_per_line * channels * frame.depth + 7) / 8);
    EXPECT(GOOD, sane_control_option(handle, option, SANE_ACTION_GET_VALUE, &dpi, NULL));
    EXPECT(DEVICE_BUSY, sane_control_option(handle, option, SANE_ACTION_SET_VALUE, &dpi, NULL));
    EXPECT(DEVICE_BUSY, sane_start(handle));
    EXPECT(GOOD, sane_get_devices(&devices, SANE_FALSE));
    EXPECT(EOF, read_rest(handle, &expected));
    REQUIRE(expected.size == (size_t)frame.bytes_per_line * frame.lines);
    sane_cancel(handle);
}

static int start_without_blocking(SANE_Handle handle)
{
    SANE_Int fd;
    EXPECT(GOOD, sane_start(handle));
    EXPECT(GOOD, sane_set_io_mode(handle, SANE_TRUE));
    EXPECT(GOOD, sane_get_select_fd(handle, &fd));
    REQUIRE(fcntl(fd, F_GETFD) & FD_CLOEXEC);
    return fd;
}

/* As saned: read only when the descriptor says so, which it must for EOF and cancel too. */
static void check_select(SANE_Handle handle)
{
    SANE_Byte data[8188];
    SANE_Int length, empty_reads = 0, fd = start_without_blocking(handle);
    Digest digest = {0};
    SANE_Status status;
    do {
        REQUIRE(is_readable(fd, 20000));
        status = sane_read(handle, data, sizeof data, &length);
        add(&digest, data, length);
        empty_reads += !length;
    } while (status == SANE_STATUS_GOOD);
    EXPECT(EOF, status);
    REQUIRE(same(digest, expected) && empty_reads < 10);
    sane_cancel(handle);

    fd = start_without_blocking(handle);
    EXPECT(GOOD, sane_read(handle, data, 1, &length));
    sane_cancel(handle);
    sane_cancel(handle);
    REQUIRE(is_readable(fd, 0));
    check_read_fails(handle, SANE_STATUS_CANCELLED);
}

static void check_several_handles(SANE_Handle first, const char *device, char **settings)
{
    SANE_Handle handles[] = {first, open_with(device, settings), open_with(device, settings)};
    Digest digests[3] = {0};
    SANE_Byte data[100];
    SANE_Int length;
    for (int i = 0; i < 3; i++)
        EXPECT(GOOD, sane_start(handles[i]));
    for (int i = 0; i < 3; i++) {
        EXPECT(GOOD, sane_read(handles[i], data, sizeof data, &length));
        add(&digests[i], data, length);
    }
    sane_close(handles[1]);
    for (int i = 0; i < 3; i += 2) {
        EXPECT(EOF, read_rest(handles[i], &digests[i]));
        REQUIRE(same(digests[i], expected));
        sane_cancel(handles[i]);
    }
    EXPECT(GOOD, sane_start(handles[2])); /* left for sane_exit to end */
}

int main(int count, char **arguments)
{
    REQUIRE(count > 1);
    int descriptors = entries_in("/proc/self/fd");
    EXPECT(GOOD, sane_init(NULL, NULL));
    SANE_Handle handle = open_with(subject = arguments[1], arguments + 2);
    check_first_scan(handle);
    const int sizes[] = {1, frame.bytes_per_line, 8188, 1 << 20, 0};
    for (size_t i = 0; i < sizeof sizes / sizeof *sizes; i++)
        check_reads_of(handle, sizes[i]);
    check_select(handle);
    check_several_handles(handle, arguments[1], arguments + 2);
    sane_exit();
    REQUIRE(threads_fall_to(1) && entries_in("/proc/self/fd") == descriptors);
    printf("%d %d\n", frame.depth, frame.lines);
}
