/* A libusb with one device, whose transfers go over the Unix socket in PYSCAN_STAND_IN.
 * It has only what SANE and pyusb need for synchronous transfers. */
#include <libusb-1.0/libusb.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/uio.h>
#include <sys/un.h>
#include <unistd.h>

enum { DESCRIPTORS, CONTROL, BULK, CLEAR_HALT };
enum { MAX_INTERFACES = 4, MAX_ENDPOINTS = 8 };

struct request {
    uint8_t kind, direction, request, unused;
    uint16_t value, index;
    int32_t length;
    uint32_t timeout;
};

static int server = -1;
static unsigned char raw[512];
static int raw_length;
#define THE_DEVICE ((void *)raw)

/* The count of bytes moved, or a libusb error. */
static int exchange(struct request request, unsigned char *data)
{
    int is_in = request.direction & LIBUSB_ENDPOINT_IN;
    struct iovec parts[] = {{&request, sizeof request}, {data, is_in ? 0 : request.length}};
    int32_t result;
    if (writev(server, parts, 2) < 0 || recv(server, &result, 4, MSG_WAITALL) != 4)
        return LIBUSB_ERROR_NO_DEVICE;
    if (is_in && result > 0 && recv(server, data, result, MSG_WAITALL) != result)
        return LIBUSB_ERROR_IO;
    return result;
}

int libusb_init(libusb_context **context)
{
    struct sockaddr_un address = {.sun_family = AF_UNIX};
    const char *path = getenv("PYSCAN_STAND_IN");
    if (context)
        *context = THE_DEVICE;
    if (server >= 0 || !path)
        return 0;
    strncpy(address.sun_path, path, sizeof address.sun_path - 1);
    server = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
    if (connect(server, (struct sockaddr *)&address, sizeof address))
        return LIBUSB_ERROR_IO;
    raw_length = exchange((struct request){DESCRIPTORS, LIBUSB_ENDPOINT_IN, .length = sizeof raw}, raw);
    return 0;
}

ssize_t libusb_get_device_list(libusb_context *context, libusb_device ***list)
{
    static libusb_device *devices[2];
    devices[0] = raw_length > 0 ? THE_DEVICE : NULL;
    *list = devices;
    return raw_length > 0;
}

int libusb_get_device_descriptor(libusb_device *device, struct libusb_device_descriptor *result)
{
    memcpy(result, raw, LIBUSB_DT_DEVICE_SIZE);
    return 0;
}

int libusb_get_config_descriptor(libusb_device *device, uint8_t index,
                                 struct libusb_config_descriptor **result)
{
    static struct libusb_config_descriptor config;
    static struct libusb_interface interfaces[MAX_INTERFACES];
    static struct libusb_interface_descriptor settings[MAX_INTERFACES];
    static struct libusb_endpoint_descriptor endpoints[MAX_ENDPOINTS];
    int interface = 0, endpoint = 0;
    for (const unsigned char *part = raw; part < raw + raw_length; part += part[0]) {
        if (part[1] == LIBUSB_DT_CONFIG) {
            memcpy(&config, part, LIBUSB_DT_CONFIG_SIZE);
        } else if (part[1] == LIBUSB_DT_INTERFACE && interface < MAX_INTERFACES) {
            memcpy(&settings[interface], part, LIBUSB_DT_INTERFACE_SIZE);
            settings[interface].endpoint = &endpoints[endpoint];
            interfaces[interface] = (struct libusb_interface){&settings[interface], 1};
            interface++;
        } else if (part[1] == LIBUSB_DT_ENDPOINT && endpoint < MAX_ENDPOINTS) {
            memcpy(&endpoints[endpoint++], part, LIBUSB_DT_ENDPOINT_SIZE);
        }
    }
    config.interface = interfaces;
    *result = &config;
    return 0;
}

int libusb_control_transfer(libusb_device_handle *handle, uint8_t type, uint8_t request,
                            uint16_t value, uint16_t index, unsigned char *data, uint16_t length,
                            unsigned timeout)
{
    return exchange((struct request){CONTROL, type, request, 0, value, index, length, timeout}, data);
}

int libusb_bulk_transfer(libusb_device_handle *handle, unsigned char endpoint, unsigned char *data,
                         int length, int *moved, unsigned timeout)
{
    int result = exchange((struct request){BULK, endpoint, .length = length, timeout}, data);
    *moved = result < 0 ? 0 : result;
    return result < 0 ? result : 0;
}

int libusb_interrupt_transfer(libusb_device_handle *handle, unsigned char endpoint,
                              unsigned char *data, int length, int *moved, unsigned timeout)
{
    return libusb_bulk_transfer(handle, endpoint, data, length, moved, timeout);
}

int libusb_clear_halt(libusb_device_handle *handle, unsigned char endpoint)
{
    return exchange((struct request){CLEAR_HALT, .index = endpoint}, NULL);
}

int libusb_open(libusb_device *device, libusb_device_handle **handle)
{
    *handle = THE_DEVICE;
    return 0;
}

int libusb_get_configuration(libusb_device_handle *handle, int *value)
{
    *value = 1;
    return 0;
}

int libusb_get_port_numbers(libusb_device *device, uint8_t *numbers, int length)
{
    numbers[0] = 1;
    return 1;
}

libusb_device *libusb_ref_device(libusb_device *device)
{
    return device;
}

/* Calls whose arguments do not matter here. */
#define ANSWER(name, value) \
    int answer_##name(void) __asm__("libusb_" #name); \
    int answer_##name(void) { return value; }

ANSWER(get_bus_number, 1)
ANSWER(get_port_number, 1)
ANSWER(get_device_address, 2)
ANSWER(get_device_speed, LIBUSB_SPEED_HIGH)
ANSWER(claim_interface, 0)
ANSWER(release_interface, 0)
ANSWER(set_configuration, 0)
ANSWER(set_interface_alt_setting, 0)
ANSWER(reset_device, 0)
ANSWER(kernel_driver_active, 0)
ANSWER(set_option, 0)
ANSWER(set_debug, 0)
ANSWER(close, 0)
ANSWER(exit, 0)
ANSWER(unref_device, 0)
ANSWER(free_device_list, 0)
ANSWER(free_config_descriptor, 0)
ANSWER(get_parent, 0)
ANSWER(alloc_transfer, 0)
ANSWER(free_transfer, 0)
ANSWER(submit_transfer, LIBUSB_ERROR_NOT_SUPPORTED)
ANSWER(handle_events, LIBUSB_ERROR_NOT_SUPPORTED)
ANSWER(attach_kernel_driver, LIBUSB_ERROR_NOT_SUPPORTED)
ANSWER(detach_kernel_driver, LIBUSB_ERROR_NOT_SUPPORTED)
ANSWER(get_string_descriptor_ascii, LIBUSB_ERROR_NOT_SUPPORTED)
ANSWER(get_max_iso_packet_size, LIBUSB_ERROR_NOT_SUPPORTED)
