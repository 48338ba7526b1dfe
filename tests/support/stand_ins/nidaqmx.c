/* The functions of libnidaqmx.so that the driver reaches, typed as nidaqmx calls them. */
#include <stdarg.h>

#include "forward.h"

typedef void *Task;
typedef const char *Text;

int32_t DAQmxCreateTask(Text name, Task *task) FORWARD(P(name), P(task))
int32_t DAQmxTaskControl(Task task, int32_t action) FORWARD(P(task), I(action))
int32_t DAQmxStartTask(Task task) FORWARD(P(task))
int32_t DAQmxClearTask(Task task) FORWARD(P(task))
int32_t DAQmxGetExtendedErrorInfo(char *text, uint32_t size) FORWARD(P(text), I(size))

int32_t DAQmxCreateAIVoltageChan(Task task, Text channel, Text name, int32_t terminals, double low, double high,
                                 int32_t units, Text scale)
    FORWARD(P(task), P(channel), I(terminals), D(low), D(high))
int32_t DAQmxCreateAOVoltageChan(Task task, Text channel, Text name, double low, double high, int32_t units,
                                 Text scale)
    FORWARD(P(task), P(channel))
int32_t DAQmxCreateDOChan(Task task, Text lines, Text name, int32_t grouping) FORWARD(P(task), P(lines))
int32_t DAQmxCreateCICountEdgesChan(Task task, Text counter, Text name, int32_t edge, uint32_t initial,
                                    int32_t direction)
    FORWARD(P(task), P(counter))
int32_t DAQmxCfgSampClkTiming(Task task, Text source, double rate, int32_t edge, int32_t mode, uint64_t samples)
    FORWARD(P(task), D(rate), I(samples), P(source))

int32_t DAQmxReadAnalogF64(Task task, int32_t samples, double timeout, uint32_t layout, double *volts,
                           uint32_t size, int32_t *read, uint32_t *reserved)
    FORWARD(P(task), I(samples), D(timeout), I(layout), P(volts), I(size), P(read))
int32_t DAQmxReadCounterU32Ex(Task task, int32_t samples, double timeout, int32_t layout, uint32_t *totals,
                              uint32_t size, int32_t *read, uint32_t *reserved)
    FORWARD(P(task), I(samples), D(timeout), P(totals), I(size), P(read))
int32_t DAQmxWriteDigitalLines(Task task, int32_t samples, uint32_t start, double timeout, uint32_t layout,
                               const uint8_t *levels, int32_t *written, uint32_t *reserved)
    FORWARD(P(task), I(start), I(levels[0]), P(written))
int32_t DAQmxWriteAnalogScalarF64(Task task, uint32_t start, double timeout, double volts, uint32_t *reserved)
    FORWARD(P(task), D(volts))

/* A buffer's size follows only where the attribute is a text or an array. Otherwise it is never used. */
#define FORWARD_ATTRIBUTE(owner) {                            \
        va_list rest;                                         \
        va_start(rest, value);                                \
        uint32_t size = va_arg(rest, uint32_t);               \
        va_end(rest);                                         \
        FORWARD(P(owner), I(attribute), P(value), I(size))    \
    }

int32_t DAQmxGetSystemInfoAttribute(int32_t attribute, void *value, ...) FORWARD_ATTRIBUTE(0)
int32_t DAQmxGetDeviceAttribute(Text device, int32_t attribute, void *value, ...) FORWARD_ATTRIBUTE(device)
int32_t DAQmxGetTaskAttribute(Task task, int32_t attribute, void *value, ...) FORWARD_ATTRIBUTE(task)
int32_t DAQmxGetTimingAttribute(Task task, int32_t attribute, void *value, ...) FORWARD_ATTRIBUTE(task)
int32_t DAQmxGetReadAttribute(Task task, int32_t attribute, void *value, ...) FORWARD_ATTRIBUTE(task)

/* The only attributes of channels and of exported signals that the driver sets are texts. */
#define FORWARD_TEXT {                                \
        va_list rest;                                 \
        va_start(rest, attribute);                    \
        Text value = va_arg(rest, Text);              \
        va_end(rest);                                 \
        FORWARD(P(task), I(attribute), P(value))      \
    }

int32_t DAQmxSetChanAttribute(Task task, Text channel, int32_t attribute, ...) FORWARD_TEXT
int32_t DAQmxSetExportedSignalAttribute(Task task, int32_t attribute, ...) FORWARD_TEXT

int32_t DAQmxSetBufferAttribute(Task task, int32_t attribute, ...) {
    va_list rest;
    va_start(rest, attribute);
    uint32_t value = va_arg(rest, uint32_t);
    va_end(rest);
    FORWARD(P(task), I(value))
}
